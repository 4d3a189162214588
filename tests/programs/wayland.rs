//! Weston and its clients, all on Fenceline.

use std::fs::{self, File};
use std::io::BufReader;
use std::process::Command;

use fenceline_tests::{Machine, Need, Test, find_node, output_of, paths, test};

use crate::process::{Process, on_fenceline};
use crate::servers::Weston;

const FRAMES: usize = 20;

pub fn tests() -> Vec<Test> {
    vec![
        test!(weston_shows_what_its_client_draws).needs(&[Need::Host]),
        test!(weston_has_explicit_sync_and_shows_what_its_client_draws)
            .needs(&[Need::On(&[Machine::Vkms, Machine::Virgl])]),
        test!(weston_and_a_dma_buf_client_trade_acquire_and_release_fences).needs(&[Need::Gpu]),
    ]
}

fn weston_shows_what_its_client_draws() {
    show_triangle(&mut Weston::start());
}

fn weston_has_explicit_sync_and_shows_what_its_client_draws() {
    let mut weston = Weston::start();
    assert!(weston.process.output().contains("explicit sync: yes"));
    show_triangle(&mut weston);
}

fn weston_and_a_dma_buf_client_trade_acquire_and_release_fences() {
    let mut weston = Weston::start();
    let mut command = on_fenceline("weston-simple-dmabuf-egl");
    command.arg("--drm-render-node").arg(find_node("renderD", "virtio_gpu").unwrap());
    let mut client = Process::start(weston.connect(&mut command).env("WAYLAND_DEBUG", "client"));
    client.wait_until("fences have gone both ways", |protocol| {
        [".set_acquire_fence(", ".fenced_release("].iter().all(|message| protocol.matches(message).count() >= FRAMES)
    });
    client.assert_on_fenceline();
    weston.process.assert_running();
}

fn show_triangle(weston: &mut Weston) {
    assert!(!shows_red_green_and_blue(weston), "the screen has colour before there is a client");

    let mut command = on_fenceline("weston-simple-egl");
    let mut client = Process::start(weston.connect(command.arg("-o")).env("WAYLAND_DEBUG", "client"));
    client.wait_until("the client has drawn its frames", |protocol| protocol.matches(".attach(").count() >= FRAMES);
    client.assert_on_fenceline();
    // The triangle spins, and may be edge on in one screenshot.
    client.wait_until("the triangle is on the screen", |_| shows_red_green_and_blue(weston));
    weston.process.assert_running();
}

/// Takes a screenshot, and looks for the colours of the triangle's corners.
fn shows_red_green_and_blue(weston: &Weston) -> bool {
    let directory = tempfile::tempdir_in(paths::scratch()).unwrap();
    let mut screenshooter = Command::new("weston-screenshooter");
    output_of(weston.connect(&mut screenshooter).current_dir(&directory).env_remove("XDG_PICTURES_DIR"));
    let file = fs::read_dir(&directory).unwrap().next().expect("a screenshot").unwrap().path();

    let mut reader = png::Decoder::new(BufReader::new(File::open(file).unwrap())).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let samples = reader.next_frame(&mut pixels).unwrap().color_type.samples();
    let is_mostly = |pixel: &[u8], primary| (0..3).all(|i| if i == primary { pixel[i] > 192 } else { pixel[i] < 64 });
    (0..3).all(|primary| pixels.chunks(samples).any(|pixel| is_mostly(pixel, primary)))
}

//! A Wayland client puts its frame's fd into its dma-buf, and commits.
//!
//! On llvmpipe, Weston and sway read that buffer without looking at its fences, and do not read it again. So the fd
//! must not come before the frame is finished, as on Mesa.

use fenceline_tests::Machine::Vkms;
use fenceline_tests::{Need, Test, eventually, test};

use crate::process::Process;
use crate::servers::{Compositor, card};
use crate::session::{Session, built, wait_until};

/// The client's window, and the colour of its last frame.
const PIXELS: usize = 128 * 128;
const GREEN: [u8; 3] = [0, 255, 0];

pub fn tests() -> Vec<Test> {
    vec![
        test!(weston_scans_out_the_finished_frame_of_a_dma_buf_client).needs(&[Need::On(&[Vkms])]),
        test!(sway_scans_out_the_finished_frame_of_a_dma_buf_client).needs(&[Need::On(&[Vkms])]),
    ]
}

fn weston_scans_out_the_finished_frame_of_a_dma_buf_client() {
    let session = &Session::start();
    show_slow_frames(session, Compositor::weston_on_kms(session));
}

fn sway_scans_out_the_finished_frame_of_a_dma_buf_client() {
    let session = &Session::start();
    show_slow_frames(session, Compositor::sway_on_kms(session));
}

fn show_slow_frames(session: &Session, mut compositor: Compositor) {
    let program = built("dma_buf_client");
    // Pending fds come from sw_sync for root, and from vgem for an ordinary user.
    let clients = [
        ("dma_buf", session.command(&program)),
        ("pixmap", session.unprivileged_command(&program, "video,render,kvm")),
        ("gbm_surface", session.command(&program)),
    ];
    for (buffers, mut command) in clients {
        eprintln!("with {buffers}");
        let mut client = Process::start(compositor.connect(command.arg(buffers).arg(card())));
        wait_until(&mut client, "the client's frame has been used and is finished", |output| output.contains("done\n"));
        client.wait_until("the finished frame is on the screen", |_| {
            compositor.shows(|screen| screen.count(GREEN) == PIXELS)
        });
        compositor.assert_served_with(&client);
        drop(client);
        eventually("the window has gone", || compositor.shows(|screen| screen.count(GREEN) == 0));
    }
}

//! Compositors and Xwayland show what a client draws.

use fenceline_tests::Machine::{Host, Virgl, Vkms};
use fenceline_tests::{Need, Test, test};

use crate::clients::sdl_player;
use crate::picture::{HEIGHT, WIDTH};
use crate::process::Process;
use crate::servers::{Compositor, Xwayland};
use crate::session::{Session, wait_until};

pub fn tests() -> Vec<Test> {
    vec![
        test!(weston_shows_its_clients_picture).needs(&[Need::On(&[Vkms, Virgl])]),
        test!(sway_shows_its_clients_picture).needs(&[Need::On(&[Vkms, Virgl])]),
        test!(mutter_shows_its_clients_picture).needs(&[Need::On(&[Host, Virgl])]),
        test!(xwayland_shows_its_clients_picture).needs(&[Need::On(&[Host, Virgl])]),
    ]
}

fn weston_shows_its_clients_picture() {
    let session = &Session::start();
    Compositor::weston_on_kms(session).show(&mut sdl_player(session, "wayland"));
}

fn sway_shows_its_clients_picture() {
    let session = &Session::start();
    Compositor::sway_on_kms(session).show(&mut sdl_player(session, "wayland"));
}

/// Mutter alone takes no screenshots, and needs logind for KMS. So it runs in an X window, which Weston shows.
fn mutter_shows_its_clients_picture() {
    let session = &Session::start();
    // Wide enough for mutter's pointer to stand beside the picture.
    let (width, height) = (WIDTH * 3 / 2, HEIGHT);
    let mut weston = Compositor::headless_weston_of_size(session, (width, height));
    let xwayland = Xwayland::start(&weston, (width, height));
    let mut command = session.command("dbus-run-session");
    command.args(["mutter", "--nested", "--wayland", "--no-x11", "--sm-disable", "--wayland-display=mutter"]);
    command.env("MUTTER_DEBUG_DUMMY_MODE_SPECS", format!("{width}x{height}")).env("GSETTINGS_BACKEND", "memory");
    let mut mutter = Process::start(xwayland.connect(&mut command));
    wait_until(&mut mutter, "mutter listens", |_| session.home.join("mutter").exists());

    let mut player = Process::start(sdl_player(session, "wayland").env("WAYLAND_DISPLAY", "mutter"));
    weston.wait_for_picture(&mut player);
    session.assert_served(&mutter);
}

fn xwayland_shows_its_clients_picture() {
    let session = &Session::start();
    let mut weston = Compositor::headless_weston(session);
    let xwayland = Xwayland::start(&weston, (WIDTH, HEIGHT));
    weston.show(xwayland.connect(&mut sdl_player(session, "x11")));
    // glamor refuses llvmpipe, where only the client and Weston use EGL.
    if Need::Gpu.is_expected() {
        session.assert_served(&xwayland.process);
        assert!(!xwayland.process.output().contains("falling back to sw"));
    }
}

//! mutter takes shared events as the timelines of `linux-drm-syncobj-v1`.

use fenceline_tests::Machine::Virgl;
use fenceline_tests::{Need, Test, test};

use crate::process::Process;
use crate::session::{PATIENCE, Session, built, wait_until};

pub fn tests() -> Vec<Test> {
    vec![test!(mutter_takes_none_of_eight_pending_frames_early).needs(&[Need::On(&[Virgl])]).time_limit(PATIENCE * 2)]
}

/// Only mutter's native backend has the protocol. Headless, that needs no logind.
fn mutter_takes_none_of_eight_pending_frames_early() {
    let session = &Session::start();
    let mut command = session.command("dbus-run-session");
    command.args(["mutter", "--headless", "--virtual-monitor=320x240", "--wayland", "--no-x11", "--sm-disable"]);
    let mut mutter = Process::start(command.arg("--wayland-display=mutter").env("GSETTINGS_BACKEND", "memory"));
    wait_until(&mut mutter, "mutter listens", |_| session.home.join("mutter").exists());

    // Slower and slower frames, until the first outlasts eight commits. Two more use a released buffer.
    let had_eight_pending = ["2000", "8000", "32000"].into_iter().any(|turns| {
        let mut command = session.command(&built("wayland-timelines"));
        let client = Process::start(command.args(["10", turns]).env("WAYLAND_DISPLAY", "mutter")).finished();
        session.assert_served(&client);
        let output = client.output();
        eprintln!("{output}");
        assert!(output.contains("10 frames, ") && output.contains(" 0 taken early") && !output.contains(" 0 shown"));
        output.contains("up to 8 pending")
    });
    assert!(had_eight_pending);
    session.assert_served(&mutter);
}

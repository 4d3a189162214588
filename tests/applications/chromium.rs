//! Chromium, whose GPU process may make only the system calls that its sandbox allows.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use fenceline_tests::Machine::{Host, Vkms};
use fenceline_tests::{Need, Test, test};

use crate::picture::HEIGHT;
use crate::process::Process;
use crate::servers::{Compositor, Xwayland};
use crate::session::{Session, built};

/// Chromium has no narrower window, and on X11 leaves a margin below it.
const SCREEN: (usize, usize) = (500, HEIGHT + 20);

/// Each would start another process.
const UNUSED_FEATURES: [&str; 6] = [
    "InitialWebUI",
    "OnDeviceModelPerformanceParams",
    "OptimizationGuideOnDeviceModel",
    "SpareRendererForSitePerProcess",
    "WebUIOmniboxAimPopup",
    "WebUIOmniboxPopup",
];

pub fn tests() -> Vec<Test> {
    vec![
        test!(chromium_draws_with_webgl_in_its_gpu_sandbox_on_wayland).needs(&[Need::Gpu]),
        // With no GPU, Chromium composites with GL only on X11.
        test!(chromium_draws_with_webgl_in_its_gpu_sandbox_on_x11).needs(&[Need::On(&[Host, Vkms])]),
    ]
}

fn chromium_draws_with_webgl_in_its_gpu_sandbox_on_wayland() {
    let session = &Session::start();
    let mut weston = Compositor::headless_weston_of_size(session, SCREEN);
    let chromium = weston.show(chromium(session).arg("--ozone-platform=wayland"));
    assert_sandboxed(session, &chromium);
}

fn chromium_draws_with_webgl_in_its_gpu_sandbox_on_x11() {
    let session = &Session::start();
    let mut weston = Compositor::headless_weston_of_size(session, SCREEN);
    let xwayland = Xwayland::start(&weston, SCREEN);
    let mut command = chromium(session);
    command.args(["--ozone-platform=x11", "--gpu-sandbox-allow-sysv-shm", "--window-position=0,0"]);
    let chromium = weston.show(xwayland.connect(&mut command));
    assert_sandboxed(session, &chromium);
}

fn chromium(session: &Session) -> Command {
    session.write("page.html", include_str!("scenes/page.html"));
    let preload = session.home.join("same_priority.so");
    fs::copy(built("same_priority.so"), &preload).unwrap();

    // Not Debian's script of that name, which adds flags of its own.
    let mut command = session.unprivileged_command("/usr/lib/chromium/chromium", "render,kvm");
    command.args(["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]);
    command.args(["--use-gl=angle", "--use-angle=gles-egl", "--ignore-gpu-blocklist"]);
    command.args(["--gpu-sandbox-failures-fatal=yes", "--enable-logging=stderr"]);
    // Chromium would take emulation for a hang.
    command.args(["--disable-gpu-watchdog", "--disable-hang-monitor", "--ipc-connection-timeout=900"]);
    // What the page does not need takes long to start in a guest.
    command.args(["--ui-toolkit=fallback", "--js-flags=--jitless", "--disable-extensions"]);
    command.args(["--disable-component-extensions-with-background-pages", "--disable-accelerated-video-decode"]);
    command.arg(format!("--disable-features={}", UNUSED_FEATURES.join(",")));
    command.arg(profile_flag(session)).arg("--kiosk").arg(format!("file://{}/page.html", session.home.display()));
    // Chromium does not start the sandbox in a process where Mesa has started threads.
    command.env("LP_NUM_THREADS", "0").env("MESA_SHADER_CACHE_DISABLE", "true").env("LD_PRELOAD", preload);
    command
}

fn assert_sandboxed(session: &Session, chromium: &Process) {
    let gpu = gpu_process(session);
    session.assert_loaded(&gpu);
    assert!(fs::read_to_string(gpu.join("status")).unwrap().contains("\nSeccomp:\t2\n"), "there is no sandbox");
    assert!(!chromium.output().contains("GPU process exited"), "this is not the first GPU process");
}

fn profile_flag(session: &Session) -> String {
    format!("--user-data-dir={}/profile", session.home.display())
}

/// Its directory in `/proc`. The sandbox's broker is a fork of it, with a type of its own.
fn gpu_process(session: &Session) -> PathBuf {
    let is_ours = |process: &PathBuf| {
        let arguments = fs::read_to_string(process.join("cmdline")).unwrap_or_default();
        arguments.contains("--type=gpu-process") && arguments.contains(&profile_flag(session))
    };
    fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path()).find(is_ours).expect("a GPU process")
}

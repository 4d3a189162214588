//! piglit's `egl_khr_fence_sync`, each subtest in its own process.

use std::process::Command;

use fenceline_tests::{Machine, Need, Test, output_of, test};

use crate::process::{Process, on_fenceline};
use crate::servers::XServer;

/// These skip on Mesa too: they ask for a second display, and libglvnd gives them the first again.
const NEED_TWO_DISPLAYS: [&str; 2] =
    ["eglCreateSyncKHR_wrong_display_same_thread", "eglCreateSyncKHR_with_display_bound_in_other_thread"];

pub fn tests() -> Vec<Test> {
    vec![
        test!(piglit_passes_13_fence_subtests).needs(&[Need::Host]),
        test!(piglit_passes_10_native_fence_subtests)
            .needs(&[Need::On(&[Machine::Vkms, Machine::Virgl]), Need::SwSync]),
    ]
}

fn piglit_passes_13_fence_subtests() {
    assert_eq!(count_passes(&[]), 13);
}

fn piglit_passes_10_native_fence_subtests() {
    assert_eq!(count_passes(&["android_native"]), 10);
}

/// Runs every subtest of a mode. None may fail or crash.
fn count_passes(mode: &[&str]) -> usize {
    let program = format!("/usr/lib/{}-linux-gnu/piglit/bin/egl_khr_fence_sync", std::env::consts::ARCH);
    let server = XServer::start();
    let passes = |subtest: &&str| {
        let mut command = on_fenceline(&program);
        let piglit = Process::start(server.connect(command.args(mode).args(["-subtest", subtest, "-auto"]))).finished();
        piglit.assert_on_fenceline();
        let reported = |result: &str| piglit.output().contains(&format!(r#"{{"{subtest}" : "{result}"}}"#));
        assert!(reported("pass") || reported("skip") && NEED_TWO_DISPLAYS.contains(subtest), "{subtest}");
        reported("pass")
    };
    let list = output_of(Command::new(&program).args(mode).arg("-list-subtests"));
    list.lines().filter_map(|line| Some(line.split_once(':')?.0)).filter(passes).count()
}

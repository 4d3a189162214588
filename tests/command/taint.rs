//! On a kernel that an sw_sync fence taints, neither the driver nor doctor makes one unasked.
//!
//! The guests' kernel is older, so these tests give it a newer release's name, and watch for the ioctl.

use std::fs;
use std::process::Command;

use fenceline_tests::{Machine, Need, Test, paths, test};
use serde_json::Value;

use crate::support::*;

const NATIVE_FENCES: &str = "EGL_ANDROID_native_fence_sync";

pub fn tests() -> Vec<Test> {
    let without_vgem = |test: Test| test.needs(&[Need::On(&[Machine::Virtio]), Need::SwSync]);
    vec![
        test!(where_sw_sync_taints_auto_takes_vgem_and_doctor_says_why).needs(&[Need::Vgem, Need::SwSync]),
        without_vgem(test!(where_sw_sync_taints_and_is_in_use_only_an_export_makes_a_fence)),
    ]
}

/// Runs `command` on what it takes for Linux 6.19, with a log of its ioctls.
fn on_new_kernel(command: &Command) -> Command {
    fs::write(paths::scratch().join("osrelease"), "6.19.0\n").unwrap();
    let script = "mount --bind osrelease /proc/sys/kernel/osrelease && \
                  exec strace --follow-forks --seccomp-bpf --trace=ioctl --raw=ioctl --output=ioctls \"$@\"";
    let mut wrapped = at("unshare".as_ref());
    wrapped.args(["--mount", "sh", "-c", script, "sh"]).arg(command.get_program()).args(command.get_args());
    wrapped.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    wrapped
}

fn made_a_fence() -> bool {
    let request = format!(", {:#x},", kernel_uapi::raw::SW_SYNC_IOC_CREATE_FENCE);
    fs::read_to_string(paths::scratch().join("ioctls")).unwrap().contains(&request)
}

fn examine() -> Value {
    let report = report(&mut on_new_kernel(&doctor(&installed())), true);
    assert!(!made_a_fence());
    report
}

fn where_sw_sync_taints_auto_takes_vgem_and_doctor_says_why() {
    let report = examine();
    assert_eq!(report["fences"], "vgem");
    says(check(&report, "fence_sources", "sw_sync"), "ok", &["vgem comes first", "taints this kernel"]);
    says(check(&report, "features", NATIVE_FENCES), "ok", &[]);
}

fn where_sw_sync_taints_and_is_in_use_only_an_export_makes_a_fence() {
    let report = examine();
    assert_eq!(report["fences"], "sw_sync");
    says(check(&report, "fence_sources", "sw_sync"), "warning", &["taints this kernel", "modprobe vgem"]);
    says(check(&report, "features", NATIVE_FENCES), "warning", &["not tried", "FENCELINE_FENCES=sw_sync"]);

    let mut demo = fenceline(&["demo", "--mode", "android", "--frames", "2", "--no-kms"]);
    exits(&mut on_new_kernel(demo.env(DIRECTORIES, installed())), 0);
    assert!(made_a_fence());
}

//! `fenceline doctor`, on healthy and on broken systems.

use std::path::PathBuf;
use std::process::Command;

use fenceline_client::manifest;
use fenceline_tests::{CProgram, Machine, Need, Test, display, driver_info, paths, test};
use serde_json::Value;

use crate::support::*;

const NATIVE_FENCES: &str = "EGL_ANDROID_native_fence_sync";
const DISPATCH_HIDER: CProgram =
    CProgram { source: "tests/holds/hide_dispatch.c", flags: &["-shared", "-fPIC"], packages: &[] };

pub fn tests() -> Vec<Test> {
    let mut tests = on_host([
        test!(doctor_keeps_the_promised_json_keys),
        test!(doctor_says_when_fenceline_is_not_installed),
        test!(doctor_says_when_mesa_comes_first),
        test!(doctor_says_when_fenceline_is_disabled),
        test!(doctor_says_when_the_tail_is_missing),
        test!(doctor_and_demo_know_fenceline_under_mesas_name),
        test!(doctor_passes_on_the_complaint_about_a_setting),
        test!(doctor_prints_variables_that_make_a_prefix_work),
        test!(doctor_survives_a_vendor_that_fails_to_load).builds(FAULTY_VENDOR),
        test!(doctor_fails_on_a_listed_feature_that_does_not_work).builds(FAULTY_VENDOR),
        test!(doctor_says_when_mesa_lacks_the_dispatch_functions).builds(DISPATCH_HIDER),
        test!(doctor_tries_opencl_in_both_directions),
        test!(doctor_offers_sockets_with_their_warning_and_tries_them),
    ]);
    tests.extend([
        test!(doctor_passes_and_tells_what_the_driver_uses),
        test!(doctor_says_that_the_wait_source_stalls).needs(&[Need::On(&[Machine::Virtio]), Need::NoVgem, Need::Root]),
        test!(doctor_tells_a_user_which_groups_to_join).needs(&[Need::Vgem, Need::Udmabuf, Need::Root]),
        test!(doctor_tells_of_vgems_ten_seconds).needs(&[Need::Vgem]),
    ]);
    tests
}

fn doctor_passes_and_tells_what_the_driver_uses() {
    let report = report(&mut doctor(&installed()), true);
    let (display, info) = (display(), driver_info());
    says(&report["egl"], "ok", &["40_fenceline.json is the first"]);
    assert_eq!(report["vendor"], display.vendor().unwrap());
    assert_eq!(
        [&report["driver"], &report["timeline"], &report["fences"]],
        [&info.driver, &info.timeline, &info.fences]
    );
    assert_eq!(report["node"].as_str().map(PathBuf::from), info.node);
    mentions(report["renderer"].as_str().unwrap(), &[if Need::Gpu.is_expected() { "virgl" } else { "llvmpipe" }]);

    for feature in report["features"].as_array().unwrap() {
        let name = feature["name"].as_str().unwrap();
        says(feature, if name == "eglTerminate" || display.has_extension(name) { "ok" } else { "off" }, &[]);
    }
    says(check(&report, "platforms", "(software)"), "ok", &["Fenceline"]);
    if Need::Guest.is_expected() {
        says(
            check(&report, "fence_sources", &info.fences),
            if info.fences == "wait" { "warning" } else { "ok" },
            &["in use"],
        );
        let abilities = if Need::Syncobjs.is_expected() { "timeline syncobjs" } else { "no syncobjs" };
        says(check(&report, "nodes", "renderD128"), "ok", &[abilities]);
    }
    if Need::Guest.is_expected() && Need::Root.is_expected() {
        mentions(&report["nodes"].to_string(), &["atomic KMS"]);
    }
}

fn doctor_keeps_the_promised_json_keys() {
    let keys = |value: &Value| value.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ");
    let report = report(&mut doctor(&installed()), true);
    assert_eq!(
        keys(&report),
        "driver egl features fence_sources fences healthy manifest manifests messages node nodes opencl platforms \
         renderer search settings timeline variables vendor version"
    );
    assert_eq!(keys(&report["features"][0]), "detail name remedy status");
}

fn doctor_says_when_fenceline_is_not_installed() {
    let text = exits(&mut fenceline(&["doctor"]), 1).out;
    mentions(&text, &["does not serve EGL", "picks", "50_mesa.json", "fenceline run PROGRAM", "llvmpipe"]);
    assert!(!text.contains('\x1b'));
    let no_vendor = report(doctor(&installed()).env(manifest::VARIABLE, ""), false);
    says(&no_vendor["egl"], "failed", &["finds no vendor", manifest::VARIABLE]);
}

fn doctor_says_when_mesa_comes_first() {
    let directory = installed();
    manifest::write(&directory.join("10_mesa.json"), manifest::MESA).unwrap();
    says(&report(&mut doctor(&directory), false)["egl"], "failed", &["10_mesa.json, which comes before"]);
}

fn doctor_says_when_fenceline_is_disabled() {
    let report = report(doctor(&installed()).env("FENCELINE_DISABLE", " Yes "), false);
    says(&report["egl"], "failed", &["FENCELINE_DISABLE", "unset"]);
}

fn doctor_says_when_the_tail_is_missing() {
    let directory = installed();
    std::fs::remove_file(directory.join("60_fenceline_tail.json")).unwrap();
    let report = report(&mut doctor(&directory), true);
    says(check(&report, "platforms", "(software)"), "warning", &["without Fenceline", "60_fenceline_tail.json"]);
}

fn doctor_and_demo_know_fenceline_under_mesas_name() {
    let report = report(doctor(&installed()).env("FENCELINE_VENDOR", "mesa"), true);
    assert_eq!(report["vendor"], "Mesa Project");
    says(check(&report, "platforms", "(software)"), "ok", &["served by Fenceline, as Mesa Project"]);
    let mut demo = fenceline(&["demo", "--mode", "timeline", "--frames", "1", "--shared-memory"]);
    exits(demo.env("FENCELINE_VENDOR", "mesa"), 0);
    mentions(&exits(demo.env("FENCELINE_DISABLE", "1"), 1).err, &["Mesa Project serves EGL"]);
}

fn doctor_passes_on_the_complaint_about_a_setting() {
    let report = report(doctor(&installed()).env("FENCELINE_FENCES", "fast"), true);
    assert_eq!(report["settings"]["FENCELINE_FENCES"], "fast");
    mentions(&report["messages"].to_string(), &["FENCELINE_FENCES", "sw_sync", "auto"]);
}

fn doctor_prints_variables_that_make_a_prefix_work() {
    let command = copy_command("it's a prefix/bin", &[paths::library(), paths::tail_library()]);
    // As they would be in a system directory: by name alone.
    let manifests =
        [("40_fenceline.json", "libEGL_fenceline.so"), ("60_fenceline_tail.json", "libEGL_fenceline_tail.so")];
    vendors("it's a prefix/share/glvnd/egl_vendor.d", &manifests);
    let text = exits(at(&command).arg("doctor").env_remove("LD_LIBRARY_PATH"), 1).out;
    mentions(&text, &["libglvnd does not search"]);

    let exports: Vec<&str> = text.lines().filter(|line| line.starts_with("  export ")).collect();
    let mut shell = at("sh".as_ref());
    let mended = report(shell.arg("-c").arg(exports.join("\n") + "\nexec \"$0\" doctor --json").arg(&command), true);
    says(check(&mended, "platforms", "(software)"), "ok", &["Fenceline"]);
    says(check(&mended, "opencl", "cl_khr_egl_event on Portable Computing Language"), "ok", &[]);
}

fn doctor_survives_a_vendor_that_fails_to_load() {
    let directory = installed();
    manifest::write(&directory.join("70_faulty.json"), FAULTY_VENDOR.path()).unwrap();
    for (fault, timeout, cause) in [("crash", "30", "SIGABRT"), ("exit", "30", "exit status: 3"), ("hang", "3", "hung")]
    {
        let report = report(doctor(&directory).args(["--timeout", timeout]).env("VENDOR_FAULT", fault), false);
        says(check(&report, "manifests", "70_faulty.json"), "warning", &[cause]);
        says(&report["egl"], "failed", &[cause, "70_faulty.json"]);
    }
}

fn doctor_fails_on_a_listed_feature_that_does_not_work() {
    let wrapper = paths::scratch().join("libEGL_fenceline.so");
    std::os::unix::fs::symlink(FAULTY_VENDOR.path(), &wrapper).unwrap();
    let directory = vendors("wrapped", &[("40_fenceline.json", wrapper)]);
    let examine = |fault, timeout| {
        let mut command = doctor(&directory);
        report(
            command.args(["--timeout", timeout]).env("VENDOR_FAULT", fault).env("WRAPPED_VENDOR", paths::library()),
            false,
        )
    };
    let cases = [("sync-crashes", "30", "SIGABRT"), ("sync-fails", "30", "eglCreateSync"), ("sync-hangs", "8", "hung")];
    for (fault, timeout, cause) in cases {
        let report = examine(fault, timeout);
        says(&report["egl"], "ok", &[]);
        says(check(&report, "features", "EGL_EXT_client_sync"), "failed", &[cause]);
        says(check(&report, "features", "EGL_EXT_sync_reuse"), "ok", &[]);
    }
}

fn doctor_says_when_mesa_lacks_the_dispatch_functions() {
    let report = report(doctor(&installed()).env("LD_PRELOAD", DISPATCH_HIDER.path()), true);
    says(check(&report, "features", "EGL_KHR_wait_sync"), "warning", &["blocks its caller", "dispatch functions"]);
}

fn doctor_tries_opencl_in_both_directions() {
    let with_opencl = || {
        let mut command = doctor(&installed());
        command.env_remove("OCL_ICD_VENDORS").env_remove("RUSTICL_ENABLE");
        command
    };
    let plain = report(&mut with_opencl(), true);
    says(check(&plain, "opencl", "rusticl"), "off", &["RUSTICL_ENABLE"]);
    says(check(&plain, "opencl", "EGL_KHR_cl_event2 on Portable Computing Language"), "ok", &[]);
    says(check(&plain, "opencl", "cl_khr_egl_event on Portable Computing Language"), "off", &["OPENCL_LAYERS="]);

    let layered = report(with_opencl().env("RUSTICL_ENABLE", "llvmpipe").env("OPENCL_LAYERS", paths::library()), true);
    for extension in ["EGL_KHR_cl_event2", "cl_khr_egl_event"] {
        says(check(&layered, "opencl", &format!("{extension} on rusticl")), "ok", &[]);
    }
    says(check(&report(&mut doctor(&installed()), true), "opencl", "platforms"), "off", &["install"]);
}

/// Doctor as a user who is not root, in the given groups.
fn as_user(groups: &str) -> Command {
    let root = doctor(&installed());
    let mut command = at("setpriv".as_ref());
    command.args(["--reuid=65534", "--regid=65534", groups]).arg(root.get_program()).args(root.get_args());
    command.envs(root.get_envs().filter_map(|(name, value)| Some((name, value?))));
    command
}

fn doctor_says_that_the_wait_source_stalls() {
    let report = report(&mut as_user("--groups=render,kvm"), true);
    assert_eq!(report["fences"], "wait");
    says(check(&report, "fence_sources", "wait"), "warning", &["stalls", "modprobe vgem"]);
    says(check(&report, "fence_sources", "sw_sync"), "off", &["root"]);
    says(check(&report, "features", NATIVE_FENCES), "ok", &[]);
}

fn doctor_tells_a_user_which_groups_to_join() {
    let report = report(&mut as_user("--clear-groups"), true);
    says(check(&report, "nodes", "renderD128"), "off", &["Permission denied", "usermod -aG render"]);
    says(check(&report, "fence_sources", "vgem"), "off", &["usermod -aG render", "usermod -aG kvm"]);
    says(check(&report, "features", NATIVE_FENCES), "off", &["no source"]);
}

fn doctor_offers_sockets_with_their_warning_and_tries_them() {
    let offer = ["FENCELINE_FENCES=socket", "no sync_files", "KMS, Vulkan and Wayland"];
    let by_default = report(&mut doctor(&installed()), true);
    says(check(&by_default, "fence_sources", "socket"), "off", &offer);
    if by_default["fences"] == "none" {
        says(check(&by_default, "features", NATIVE_FENCES), "off", &offer);
    }
    let on_sockets = report(doctor(&installed()).env("FENCELINE_FENCES", "socket"), true);
    says(check(&on_sockets, "fence_sources", "socket"), "ok", &["in use", offer[1], offer[2]]);
    says(check(&on_sockets, "features", NATIVE_FENCES), "ok", &[]);
}

fn doctor_tells_of_vgems_ten_seconds() {
    let report = report(doctor(&installed()).env("FENCELINE_FENCES", "vgem"), true);
    says(check(&report, "fence_sources", "vgem"), "ok", &["in use", "signal after 10 s"]);
    says(check(&report, "features", NATIVE_FENCES), "ok", &[]);
}

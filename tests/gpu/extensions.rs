//! What each driver's display lists.

use std::io::Write;

use fenceline_client::fd::is_readable_within;
use fenceline_tests::extensions::ALWAYS;
use fenceline_tests::gpu::{self, Driver};
use fenceline_tests::prelude::*;

use crate::frames::{frame, start};

const NATIVE_FENCES: &str = "EGL_ANDROID_native_fence_sync";

pub fn tests() -> Vec<Test> {
    tests![
        hardware_lists_native_fences_only_where_mesa_does.on_drivers(&Driver::ALL),
        a_driver_without_native_fences_makes_none.on_drivers(&[Driver::Nouveau]).also_on_mesa(),
        zinks_native_fences_work_wherever_it_lists_them.on_drivers(&[Driver::Zink]).also_on_mesa(),
        a_named_source_gives_it_native_fences.on_drivers(&[Driver::Nouveau]).env("FENCELINE_FENCES", "sw_sync"),
        doctor_says_why_it_has_none.on_drivers(&[Driver::Nouveau]),
    ]
}

fn hardware_lists_native_fences_only_where_mesa_does() {
    let mesas = Peer::report_on_mesa(|parent| {
        parent.socket().write_all(gpu::display().string(EGL_EXTENSIONS).unwrap().as_bytes()).unwrap();
    });
    let display = gpu::display();
    for name in mesas.split_whitespace().chain(ALWAYS).chain(["EGL_FENCELINE_drm_syncobj"]) {
        assert!(display.has_extension(name), "{name} is missing");
    }
    assert_eq!(display.has_extension(NATIVE_FENCES), mesas.contains(NATIVE_FENCES));
}

fn a_driver_without_native_fences_makes_none() {
    let (display, _context) = start();
    assert!(!display.has_extension(NATIVE_FENCES));
    assert_eq!(display.native_fence(), Err(Error::BAD_PARAMETER));
    assert_eq!(display.create_sync_khr(EGL_SYNC_NATIVE_FENCE_ANDROID, &[]), Err(Error::BAD_ATTRIBUTE));
}

/// Over lavapipe it lists them from Mesa 26 on.
fn zinks_native_fences_work_wherever_it_lists_them() {
    let (display, context) = start();
    context.clear(DRAWN);
    let made = display.native_fence();
    assert_eq!(made.is_ok(), display.has_extension(NATIVE_FENCES));
    let Ok(sync) = made else { return };
    let [first, second] = [(); 2].map(|()| sync.dup_fence().unwrap());
    assert!(is_readable_within(first, PATIENCE).unwrap());
    let imported = display.import_fence(second).unwrap();
    imported.server_wait().unwrap();
    [sync, imported, frame(&context, EGL_SYNC_FENCE)].into_iter().for_each(assert_signals);
}

fn a_named_source_gives_it_native_fences() {
    let (display, context) = start();
    assert!(display.has_extension(NATIVE_FENCES));
    let fd = frame(&context, EGL_SYNC_NATIVE_FENCE_ANDROID).dup_fence().unwrap();
    assert!(is_readable_within(fd, PATIENCE).unwrap());
}

/// Runs doctor. The result finds a check by its section and its name.
pub fn doctors_report() -> impl Fn(&str, &str) -> serde_json::Value {
    let mut doctor = std::process::Command::new(fenceline_tests::paths::library().with_file_name("fenceline"));
    let output = doctor.args(["doctor", "--json"]).env("OCL_ICD_VENDORS", "/dev/null").output().unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    move |section, name| report[section].as_array().unwrap().iter().find(|check| check["name"] == name).unwrap().clone()
}

/// Nothing is drawn over drm-shim, so doctor's trials of the other features fail.
fn doctor_says_why_it_has_none() {
    let check = doctors_report();
    for (section, name) in [("features", NATIVE_FENCES), ("fence_sources", "host")] {
        let check = check(section, name);
        assert_eq!(check["status"], "off", "{check:#}");
        assert!(check["detail"].as_str().unwrap().contains("this GPU has no native fences"), "{check:#}");
    }
}

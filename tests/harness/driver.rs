//! Displays that are known to be Fenceline's.

use std::sync::Mutex;

use fenceline_client::tokens::EGL_EXTENSIONS;
use fenceline_client::{Device, Display, DriverInfo};

use crate::Need;

/// Fenceline's report on each display, with the one last given to [`initialize`] at the end.
static REPORTS: Mutex<Vec<(Display, DriverInfo)>> = Mutex::new(Vec::new());

/// The surfaceless display, initialised and checked as by [`initialize`].
pub fn display() -> Display {
    let display = initialize(Display::surfaceless().expect("a surfaceless display"));
    let info = driver_info();
    let on_gpu = info.driver == "native" || info.fences == "host";
    assert_eq!(on_gpu, Need::Gpu.is_expected(), "wrong for this machine: {info:?}");
    display
}

/// A second display, on Mesa's software device.
pub fn software_display() -> Display {
    let is_software = |device: &Device| device.string(EGL_EXTENSIONS).unwrap().contains("EGL_MESA_device_software");
    initialize(Display::on_device(Device::all().unwrap().into_iter().find(is_software).unwrap()).unwrap())
}

/// Initialises a display and checks that Fenceline serves it. This replaces the debug callback.
pub fn initialize(display: Display) -> Display {
    let report = display.initialize_with_info().expect("eglInitialize");
    let vendor = display.vendor().unwrap();
    assert!(vendor.starts_with("Fenceline on "), "the vendor is {vendor}");
    let mut reports = REPORTS.lock().unwrap();
    let earlier = reports.iter().position(|(known, _)| *known == display).map(|index| reports.remove(index).1);
    reports.extend(report.or(earlier).map(|report| (display, report)));
    display
}

/// What Fenceline chose for the display that was last given to [`initialize`].
pub fn driver_info() -> DriverInfo {
    REPORTS.lock().unwrap().last().expect("Fenceline reports on each display that it starts").1.clone()
}

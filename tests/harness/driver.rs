//! Displays that are known to be Fenceline's.

use std::sync::Mutex;

use fenceline_client::{Display, DriverInfo};

use crate::Need;

static LAST_REPORT: Mutex<Option<DriverInfo>> = Mutex::new(None);

/// The surfaceless display, initialised and checked as by [`initialize`].
pub fn display() -> Display {
    let display = initialize(Display::surfaceless().expect("a surfaceless display"));
    assert_eq!(
        driver_info().driver == "native",
        Need::Gpu.is_expected(),
        "wrong for this machine: {:?}",
        driver_info()
    );
    display
}

/// Initialises a display and checks that Fenceline serves it. This replaces the debug callback.
pub fn initialize(display: Display) -> Display {
    if let Some(report) = display.initialize_with_info().expect("eglInitialize") {
        *LAST_REPORT.lock().unwrap() = Some(report);
    }
    let vendor = display.vendor().unwrap();
    assert!(vendor.starts_with("Fenceline on "), "the vendor is {vendor}");
    display
}

/// What Fenceline chose for the display that [`initialize`] last started.
pub fn driver_info() -> DriverInfo {
    LAST_REPORT.lock().unwrap().clone().expect("Fenceline reports on each display that it starts")
}

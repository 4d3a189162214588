//! What depends on the machine and on the renderer under test.

use fenceline_tests::gpu::Driver;
use fenceline_tests::{effort, submits};

use crate::call::{Id, SOFTWARE_DEVICE, SURFACELESS};

/// The displays to pick from. The shim machine's settings would choose the software device's driver too.
pub fn displays() -> &'static [Id] {
    match Driver::current() {
        None | Some(Driver::Virgl) => &[SURFACELESS, SURFACELESS, SOFTWARE_DEVICE],
        Some(_) => &[SURFACELESS],
    }
}

pub fn is_software(display: Id) -> bool {
    display == SOFTWARE_DEVICE || Driver::current().is_none()
}

pub fn is_zink() -> bool {
    Driver::current() == Some(Driver::Zink)
}

/// Over drm-shim nothing is drawn, and the submits can be seen instead.
pub fn has_pixels() -> bool {
    Driver::current().is_none_or(|driver| !Driver::OVER_DRM_SHIM.contains(&driver))
}

pub fn take_submits() -> Vec<u32> {
    if has_pixels() { Vec::new() } else { submits::take() }
}

/// The length of a slow draw's loop. An emulated processor takes seconds to compile its shaders.
pub fn turns() -> i32 {
    effort(2000, 0)
}

pub fn actions_per_count() -> u64 {
    effort(1, 4)
}

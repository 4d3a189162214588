//! The extensions that a display lists.

use crate::pipe::Caps;

const ALWAYS: [&str; 10] = [
    "EGL_ANGLE_metal_shared_event_sync",
    "EGL_EXT_client_sync",
    "EGL_EXT_sync_reuse",
    "EGL_FENCELINE_events",
    "EGL_FENCELINE_shared_event",
    "EGL_INTEL_native_event_objects",
    "EGL_KHR_cl_event2",
    "EGL_KHR_fence_sync",
    "EGL_KHR_reusable_sync",
    "EGL_KHR_wait_sync",
];

/// Whether an extension of Mesa's may deal in sync handles. This goes by the name, so that one which a later Mesa adds
/// is not listed until Fenceline serves it. `sync_control` is about vblank counters and implicit fences.
fn is_about_syncs(name: &str) -> bool {
    ["sync", "fence", "_event"].iter().any(|word| name.contains(word)) && !name.contains("sync_control")
}

/// Mesa's list, with Fenceline's sync extensions in the place of its own.
pub fn list(mesa: &str, caps: &Caps) -> String {
    let mut names: Vec<&str> = mesa.split_whitespace().filter(|name| !is_about_syncs(name)).chain(ALWAYS).collect();
    names.extend(caps.fences.map(|_| "EGL_ANDROID_native_fence_sync"));
    names.extend(caps.node.as_ref().map(|_| "EGL_FENCELINE_drm_binary_syncobj"));
    names.extend(caps.has_timelines.then_some("EGL_FENCELINE_drm_syncobj"));
    names.sort_unstable();
    // Like Mesa's, it ends in a space, which some programs' searches rely on.
    names.join(" ") + " "
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_extensions_with_sync_handles_are_taken_from_mesas_list() {
        for name in ["EGL_NV_sync", "EGL_KHR_cl_event", "EGL_NV_cuda_event", "EGL_ANDROID_native_fence_sync"] {
            assert!(is_about_syncs(name), "{name}");
        }
        for name in ["EGL_CHROMIUM_sync_control", "EGL_ANGLE_sync_control_rate", "EGL_KHR_image_base"] {
            assert!(!is_about_syncs(name), "{name}");
        }
    }
}

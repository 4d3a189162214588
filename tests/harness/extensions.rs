//! The extensions that Fenceline serves.

use crate::Need;

/// Every display has these.
pub const ALWAYS: [&str; 10] = [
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

/// These depend on the kernel's devices.
pub const SOMETIMES: [(&str, Need); 3] = [
    ("EGL_ANDROID_native_fence_sync", Need::NativeFences),
    ("EGL_FENCELINE_drm_binary_syncobj", Need::Syncobjs),
    ("EGL_FENCELINE_drm_syncobj", Need::Syncobjs),
];

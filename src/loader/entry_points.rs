//! The one table of entry points. libglvnd gets every other function, and all of OpenGL, straight from Mesa.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::{null, null_mut};
use std::sync::atomic::AtomicI32;

use super::call::{self, Destination, EntryPoint, Role, entry_points};
use super::events::{DrmEventProc, SwapProc, SyncProc};
use super::{devices, events, hosted, shared_events, syncs};
use crate::egl::Code;
use crate::khronos::tokens::FALSE;
use crate::khronos::*;

entry_points! {
    // EGL 1.5
    Owned eglCreateSync(dpy: EGLDisplay, kind: EGLenum, list: *const EGLAttrib) -> EGLSync,
        on(dpy) = syncs::create, else null_mut();
    Owned eglDestroySync(dpy: EGLDisplay, sync: EGLSync) -> EGLBoolean,
        on(dpy, sync) = syncs::destroy, else FALSE;
    Owned eglClientWaitSync(dpy: EGLDisplay, sync: EGLSync, flags: EGLint, timeout: EGLTime) -> EGLint,
        on(dpy, sync) = syncs::client_wait, else 0;
    Owned eglGetSyncAttrib(dpy: EGLDisplay, sync: EGLSync, name: EGLint, value: *mut EGLAttrib) -> EGLBoolean,
        on(dpy, sync) = syncs::attrib, else FALSE;
    Owned eglWaitSync(dpy: EGLDisplay, sync: EGLSync, flags: EGLint) -> EGLBoolean,
        on(dpy, sync) = syncs::server_wait, else FALSE;

    // EGL_KHR_fence_sync, EGL_KHR_wait_sync, EGL_KHR_reusable_sync and EGL_KHR_cl_event2
    Owned eglCreateSyncKHR(dpy: EGLDisplay, kind: EGLenum, list: *const EGLint) -> EGLSync,
        on(dpy) = syncs::create_khr, else null_mut();
    Owned eglCreateSync64KHR(dpy: EGLDisplay, kind: EGLenum, list: *const EGLAttrib) -> EGLSync,
        on(dpy) = syncs::create_64_khr, else null_mut();
    Owned eglDestroySyncKHR(dpy: EGLDisplay, sync: EGLSync) -> EGLBoolean,
        on(dpy, sync) = syncs::destroy, else FALSE;
    Owned eglClientWaitSyncKHR(dpy: EGLDisplay, sync: EGLSync, flags: EGLint, timeout: EGLTime) -> EGLint,
        on(dpy, sync) = syncs::client_wait, else 0;
    Owned eglGetSyncAttribKHR(dpy: EGLDisplay, sync: EGLSync, name: EGLint, value: *mut EGLint) -> EGLBoolean,
        on(dpy, sync) = syncs::attrib, else FALSE;
    Owned eglWaitSyncKHR(dpy: EGLDisplay, sync: EGLSync, flags: EGLint) -> EGLBoolean,
        on(dpy, sync) = syncs::server_wait, else FALSE;
    Owned eglSignalSyncKHR(dpy: EGLDisplay, sync: EGLSync, mode: EGLenum) -> EGLBoolean,
        on(dpy, sync) = syncs::signal, else FALSE;

    // EGL_EXT_sync_reuse and EGL_EXT_client_sync
    Owned eglUnsignalSyncEXT(dpy: EGLDisplay, sync: EGLSync, list: *const EGLAttrib) -> EGLBoolean,
        on(dpy, sync) = syncs::unsignal, else FALSE;
    Owned eglClientSignalSyncEXT(dpy: EGLDisplay, sync: EGLSync, list: *const EGLAttrib) -> EGLBoolean,
        on(dpy, sync) = syncs::client_signal, else FALSE;

    // EGL_ANDROID_native_fence_sync and EGL_FENCELINE_drm_syncobj
    Owned eglDupNativeFenceFDANDROID(dpy: EGLDisplay, sync: EGLSync) -> c_int,
        on(dpy, sync) = syncs::dup_sync_file, else -1;
    Owned eglDupTimelinePointFENCELINE(dpy: EGLDisplay, sync: EGLSync, point: *mut u64) -> c_int,
        on(dpy, sync) = syncs::dup_timeline_point, else -1;
    Owned eglDupSyncobjFENCELINE(dpy: EGLDisplay, sync: EGLSync) -> c_int,
        on(dpy, sync) = syncs::dup_syncobj, else -1;

    // EGL_ANGLE_metal_shared_event_sync and EGL_FENCELINE_shared_event
    Owned eglCopyMetalSharedEventANGLE(dpy: EGLDisplay, sync: EGLSync) -> *mut c_void,
        on(dpy, sync) = shared_events::copy, else null_mut();
    Owned eglCreateSharedEventFENCELINE(dpy: EGLDisplay, fd: c_int) -> *mut c_void,
        on(dpy) = shared_events::create, else null_mut();
    Owned eglRetainSharedEventFENCELINE(event: *mut c_void) -> EGLBoolean,
        on() = shared_events::retain, else FALSE;
    Owned eglReleaseSharedEventFENCELINE(event: *mut c_void) -> EGLBoolean,
        on() = shared_events::release, else FALSE;
    Owned eglSignalSharedEventFENCELINE(event: *mut c_void, value: u64) -> EGLBoolean,
        on() = shared_events::signal, else FALSE;
    Owned eglQuerySharedEventFENCELINE(event: *mut c_void, value: *mut u64) -> EGLBoolean,
        on() = shared_events::query, else FALSE;
    Owned eglWaitSharedEventFENCELINE(event: *mut c_void, value: u64, timeout: EGLTime) -> EGLint,
        on() = shared_events::wait, else 0;
    Owned eglDupSharedEventFdFENCELINE(event: *mut c_void) -> c_int,
        on() = shared_events::dup, else -1;

    // EGL_INTEL_native_event_objects and EGL_FENCELINE_events
    Owned eglPrepareForEventsWaitINTEL(
        dpy: EGLDisplay, objects: *mut c_int, size: EGLint, count: *mut EGLint, timeout: *mut EGLint
    ) -> EGLBoolean,
        on(dpy) = events::prepare, else FALSE;
    Owned eglDispatchEventsINTEL(dpy: EGLDisplay) -> EGLBoolean,
        on(dpy) = events::dispatch, else FALSE;
    Owned eglForwardEventINTEL(dpy: EGLDisplay, event: *const c_void) -> EGLBoolean,
        on(dpy) = events::forward, else FALSE;
    Owned eglSetSyncCallbackFENCELINE(
        dpy: EGLDisplay, sync: EGLSync, callback: Option<SyncProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy, sync) = events::set_sync_callback, else FALSE;
    Owned eglSetSwapCallbackFENCELINE(
        dpy: EGLDisplay, surface: EGLSurface, callback: Option<SwapProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy) = events::set_swap_callback, else FALSE;
    Owned eglSetDrmEventCallbackFENCELINE(
        dpy: EGLDisplay, callback: Option<DrmEventProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy) = events::set_drm_callback, else FALSE;

    // The header's typedefs are in capitals, and Khronos writes these two abbreviations so. Both spellings work.
    Owned eglDupSharedEventFDFENCELINE(event: *mut c_void) -> c_int,
        on() = shared_events::dup, else -1;
    Owned eglSetDRMEventCallbackFENCELINE(
        dpy: EGLDisplay, callback: Option<DrmEventProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy) = events::set_drm_callback, else FALSE;

    // Mesa's, which Fenceline has to know of
    Hosted eglInitialize(dpy: EGLDisplay, major: *mut EGLint, minor: *mut EGLint) -> EGLBoolean,
        on(dpy) = hosted::initialize, else FALSE;
    Hosted eglTerminate(dpy: EGLDisplay) -> EGLBoolean,
        on(dpy) = hosted::terminate, else FALSE;
    Hosted eglQueryString(dpy: EGLDisplay, name: EGLint) -> *const c_char,
        on(dpy) = hosted::query_string, else null();
    Hosted eglCreateContext(dpy: EGLDisplay, config: EGLConfig, share: EGLContext, list: *const EGLint) -> EGLContext,
        on(dpy) = hosted::create_context, else null_mut();
    Hosted eglDestroyContext(dpy: EGLDisplay, context: EGLContext) -> EGLBoolean,
        on(dpy) = hosted::destroy_context, else FALSE;
    Hosted eglMakeCurrent(dpy: EGLDisplay, draw: EGLSurface, read: EGLSurface, context: EGLContext) -> EGLBoolean,
        on(dpy) = hosted::make_current, else FALSE;
    Hosted eglReleaseThread() -> EGLBoolean,
        on() = hosted::release_thread, else FALSE;
    Hosted eglDestroySurface(dpy: EGLDisplay, surface: EGLSurface) -> EGLBoolean,
        on(dpy) = hosted::destroy_surface, else FALSE;
    Hosted eglSwapBuffers(dpy: EGLDisplay, surface: EGLSurface) -> EGLBoolean,
        on(dpy) = hosted::swap, else FALSE;
    Hosted eglSwapBuffersWithDamageKHR(
        dpy: EGLDisplay, surface: EGLSurface, rects: *const EGLint, count: EGLint
    ) -> EGLBoolean,
        on(dpy) = hosted::swap_with_damage_khr, else FALSE;
    Hosted eglSwapBuffersWithDamageEXT(
        dpy: EGLDisplay, surface: EGLSurface, rects: *const EGLint, count: EGLint
    ) -> EGLBoolean,
        on(dpy) = hosted::swap_with_damage_ext, else FALSE;
    Hosted eglDebugMessageControlKHR(callback: Option<DebugProc>, list: *const EGLAttrib) -> EGLint,
        on() = hosted::debug_control, else Code::BadAlloc as EGLint;
    Hosted eglLabelObjectKHR(dpy: EGLDisplay, kind: EGLenum, object: *mut c_void, label: EGLLabel) -> EGLint,
        on(dpy) = hosted::label, else Code::BadAlloc as EGLint;
    Listing eglQueryDevicesEXT(room: EGLint, devices: *mut EGLDevice, count: *mut EGLint) -> EGLBoolean,
        on() = devices::query, else FALSE;
}

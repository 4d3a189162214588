//! The one table of entry points. libglvnd gets every other function, and all of OpenGL, straight from Mesa.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

use super::arguments::*;
use super::call::{self, EntryPoint, Role, entry_points};
use super::events::{DrmEventProc, SwapProc, SyncProc};
use super::{devices, events, hosted};
use crate::egl::{Code, Function, shared_event};
use crate::khronos::tokens::{BUFFER_AGE, FALSE, RENDER_BUFFER};
use crate::khronos::*;

entry_points! {
    with mesa;

    // EGL 1.5
    Owned eglCreateSync(dpy: EGLDisplay, kind: EGLenum, list: *const EGLAttrib) -> EGLSync,
        on(dpy) = create(Function::CreateSync, dpy, kind, list), else null_mut();
    Owned eglDestroySync(dpy: EGLDisplay, sync: EGLSync) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.destroy()), else FALSE;
    Wait eglClientWaitSync(dpy: EGLDisplay, sync: EGLSync, flags: EGLint, timeout: EGLTime) -> EGLint,
        on(dpy, sync) = client_wait(find(dpy, sync)?, flags, timeout), else 0;
    Status eglGetSyncAttrib(dpy: EGLDisplay, sync: EGLSync, name: EGLint, value: *mut EGLAttrib) -> EGLBoolean,
        on(dpy, sync) = attrib(find(dpy, sync)?, name, value), else FALSE;
    Owned eglWaitSync(dpy: EGLDisplay, sync: EGLSync, flags: EGLint) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.server_wait(flags)), else FALSE;

    // EGL_KHR_fence_sync, EGL_KHR_wait_sync, EGL_KHR_reusable_sync and EGL_KHR_cl_event2
    Owned eglCreateSyncKHR(dpy: EGLDisplay, kind: EGLenum, list: *const EGLint) -> EGLSync,
        on(dpy) = create(Function::CreateSyncKhr, dpy, kind, list), else null_mut();
    Owned eglCreateSync64KHR(dpy: EGLDisplay, kind: EGLenum, list: *const EGLAttrib) -> EGLSync,
        on(dpy) = create(Function::CreateSync64Khr, dpy, kind, list), else null_mut();
    Owned eglDestroySyncKHR(dpy: EGLDisplay, sync: EGLSync) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.destroy()), else FALSE;
    Wait eglClientWaitSyncKHR(dpy: EGLDisplay, sync: EGLSync, flags: EGLint, timeout: EGLTime) -> EGLint,
        on(dpy, sync) = client_wait(find(dpy, sync)?, flags, timeout), else 0;
    Status eglGetSyncAttribKHR(dpy: EGLDisplay, sync: EGLSync, name: EGLint, value: *mut EGLint) -> EGLBoolean,
        on(dpy, sync) = attrib(find(dpy, sync)?, name, value), else FALSE;
    Owned eglWaitSyncKHR(dpy: EGLDisplay, sync: EGLSync, flags: EGLint) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.server_wait(flags)), else FALSE;
    Owned eglSignalSyncKHR(dpy: EGLDisplay, sync: EGLSync, mode: EGLenum) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.signal_khr(mode)), else FALSE;

    // EGL_EXT_sync_reuse and EGL_EXT_client_sync
    Owned eglUnsignalSyncEXT(dpy: EGLDisplay, sync: EGLSync, list: *const EGLAttrib) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.unsignal(&attribs(list))), else FALSE;
    Owned eglClientSignalSyncEXT(dpy: EGLDisplay, sync: EGLSync, list: *const EGLAttrib) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.client_signal(&attribs(list))), else FALSE;

    // EGL_ANDROID_native_fence_sync and EGL_FENCELINE_drm_syncobj
    Owned eglDupNativeFenceFDANDROID(dpy: EGLDisplay, sync: EGLSync) -> c_int,
        on(dpy, sync) = raw_fd(find(dpy, sync)?.dup_sync_file()), else -1;
    Owned eglDupTimelinePointFENCELINE(dpy: EGLDisplay, sync: EGLSync, point: *mut u64) -> c_int,
        on(dpy, sync) = dup_timeline_point(find(dpy, sync)?, point), else -1;
    Owned eglDupSyncobjFENCELINE(dpy: EGLDisplay, sync: EGLSync) -> c_int,
        on(dpy, sync) = raw_fd(find(dpy, sync)?.dup_syncobj()), else -1;

    // EGL_ANGLE_metal_shared_event_sync and EGL_FENCELINE_shared_event
    Owned eglCopyMetalSharedEventANGLE(dpy: EGLDisplay, sync: EGLSync) -> *mut c_void,
        on(dpy, sync) = handle(find(dpy, sync)?.copy_event()), else null_mut();
    Owned eglCreateSharedEventFENCELINE(dpy: EGLDisplay, fd: c_int) -> *mut c_void,
        on(dpy) = handle(shared_event::create(&*display(dpy)?.session()?, fd)), else null_mut();
    Owned eglRetainSharedEventFENCELINE(event: *mut c_void) -> EGLBoolean,
        on() = done(shared_event::retain(event.addr())), else FALSE;
    Owned eglReleaseSharedEventFENCELINE(event: *mut c_void) -> EGLBoolean,
        on() = done(shared_event::release(event.addr())), else FALSE;
    Owned eglSignalSharedEventFENCELINE(event: *mut c_void, value: u64) -> EGLBoolean,
        on() = done(shared_event::signal(event.addr(), value)), else FALSE;
    Owned eglQuerySharedEventFENCELINE(event: *mut c_void, value: *mut u64) -> EGLBoolean,
        on() = store(value, || shared_event::query(event.addr())), else FALSE;
    Wait eglWaitSharedEventFENCELINE(event: *mut c_void, value: u64, timeout: EGLTime) -> EGLint,
        on() = wait(|| shared_event::wait(event.addr(), value, timeout)), else 0;
    Owned eglDupSharedEventFdFENCELINE(event: *mut c_void) -> c_int,
        on() = raw_fd(shared_event::export(event.addr())), else -1;

    // EGL_INTEL_native_event_objects and EGL_FENCELINE_events
    Owned eglPrepareForEventsWaitINTEL(
        dpy: EGLDisplay, objects: *mut c_int, size: EGLint, count: *mut EGLint, timeout: *mut EGLint
    ) -> EGLBoolean,
        on(dpy) = events::prepare(display(dpy)?, objects, size, count, timeout), else FALSE;
    Owned eglDispatchEventsINTEL(dpy: EGLDisplay) -> EGLBoolean,
        on(dpy) = events::dispatch(display(dpy)?), else FALSE;
    Owned eglForwardEventINTEL(dpy: EGLDisplay, event: *const c_void) -> EGLBoolean,
        on(dpy) = done(display(dpy)?.forward_event(|| events::copy(event))), else FALSE;
    Owned eglSetSyncCallbackFENCELINE(
        dpy: EGLDisplay, sync: EGLSync, callback: Option<SyncProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy, sync) = done(find(dpy, sync)?.set_handler(events::on_signal(dpy, sync, callback, user))), else FALSE;
    Owned eglSetSwapCallbackFENCELINE(
        dpy: EGLDisplay, surface: EGLSurface, callback: Option<SwapProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy) = done(display(dpy)?.set_swap_handler(surface.addr(), events::on_swap(dpy, surface, callback, user))),
        else FALSE;
    Owned eglSetDrmEventCallbackFENCELINE(
        dpy: EGLDisplay, callback: Option<DrmEventProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy) = done(display(dpy)?.set_drm_handler(events::on_drm_event(dpy, callback, user))), else FALSE;

    // The header's typedefs are in capitals, and Khronos writes these two abbreviations so. Both spellings work.
    Owned eglDupSharedEventFDFENCELINE(event: *mut c_void) -> c_int,
        on() = raw_fd(shared_event::export(event.addr())), else -1;
    Owned eglSetDRMEventCallbackFENCELINE(
        dpy: EGLDisplay, callback: Option<DrmEventProc>, user: *mut c_void
    ) -> EGLBoolean,
        on(dpy) = done(display(dpy)?.set_drm_handler(events::on_drm_event(dpy, callback, user))), else FALSE;

    // Mesa's, which Fenceline has to know of
    Hosted eglInitialize(dpy: EGLDisplay, major: *mut EGLint, minor: *mut EGLint) -> EGLBoolean,
        on(dpy) = hosted::initialize(dpy, major, minor), else FALSE;
    Hosted eglTerminate(dpy: EGLDisplay) -> EGLBoolean,
        on(dpy) = hosted::terminate(display(dpy)?, mesa), else FALSE;
    Hosted eglQueryString(dpy: EGLDisplay, name: EGLint) -> *const c_char,
        on(dpy) = hosted::query_string(dpy, name, mesa()), else null();
    Always eglCreateContext(dpy: EGLDisplay, config: EGLConfig, share: EGLContext, list: *const EGLint) -> EGLContext,
        on(dpy) = Ok(hosted::create_context(dpy, share, mesa)), else null_mut();
    Hosted eglDestroyContext(dpy: EGLDisplay, context: EGLContext) -> EGLBoolean,
        on(dpy) = hosted::destroy_context(dpy, context, mesa), else FALSE;
    Always eglMakeCurrent(dpy: EGLDisplay, draw: EGLSurface, read: EGLSurface, context: EGLContext) -> EGLBoolean,
        on(dpy) = hosted::make_current(context, [draw, read], mesa), else FALSE;
    Hosted eglReleaseThread() -> EGLBoolean,
        on() = hosted::release_thread(mesa), else FALSE;
    Hosted eglDestroySurface(dpy: EGLDisplay, surface: EGLSurface) -> EGLBoolean,
        on(dpy) = hosted::destroy_surface(dpy, surface, mesa), else FALSE;
    Cancellable eglSwapBuffers(dpy: EGLDisplay, surface: EGLSurface) -> EGLBoolean,
        on(dpy) = Ok(hosted::swap(dpy, surface, mesa)), else FALSE;
    Cancellable eglSwapBuffersWithDamageKHR(
        dpy: EGLDisplay, surface: EGLSurface, rects: *const EGLint, count: EGLint
    ) -> EGLBoolean,
        on(dpy) = Ok(hosted::swap(dpy, surface, mesa)), else FALSE;
    Cancellable eglSwapBuffersWithDamageEXT(
        dpy: EGLDisplay, surface: EGLSurface, rects: *const EGLint, count: EGLint
    ) -> EGLBoolean,
        on(dpy) = Ok(hosted::swap(dpy, surface, mesa)), else FALSE;
    Hosted eglCreateImage(
        dpy: EGLDisplay, context: EGLContext, target: EGLenum, buffer: *mut c_void, list: *const EGLAttrib
    ) -> EGLImage,
        on(dpy) = Ok(hosted::create_image(dpy, context, target, mesa)), else null_mut();
    Hosted eglCreateImageKHR(
        dpy: EGLDisplay, context: EGLContext, target: EGLenum, buffer: *mut c_void, list: *const EGLint
    ) -> EGLImage,
        on(dpy) = Ok(hosted::create_image(dpy, context, target, mesa)), else null_mut();
    Hosted eglDestroyImage(dpy: EGLDisplay, image: EGLImage) -> EGLBoolean,
        on(dpy) = hosted::destroy_image(dpy, image, mesa), else FALSE;
    Hosted eglDestroyImageKHR(dpy: EGLDisplay, image: EGLImage) -> EGLBoolean,
        on(dpy) = hosted::destroy_image(dpy, image, mesa), else FALSE;
    Hosted eglExportDMABUFImageMESA(
        dpy: EGLDisplay, image: EGLImage, fds: *mut c_int, strides: *mut EGLint, offsets: *mut EGLint
    ) -> EGLBoolean,
        on(dpy) = Ok(hosted::export_image(dpy, mesa())), else FALSE;
    Hosted eglDebugMessageControlKHR(callback: Option<DebugProc>, list: *const EGLAttrib) -> EGLint,
        on() = Ok(hosted::debug_control(callback, mesa)), else Code::BadAlloc as EGLint;
    Always eglLabelObjectKHR(dpy: EGLDisplay, kind: EGLenum, object: *mut c_void, label: EGLLabel) -> EGLint,
        on(dpy) = Ok(hosted::label(dpy, kind, object, label, mesa)), else Code::BadAlloc as EGLint;
    Always eglQueryDevicesEXT(room: EGLint, devices: *mut EGLDevice, count: *mut EGLint) -> EGLBoolean,
        on() = Ok(devices::query(count, mesa)), else FALSE;

    // Mesa's, which need a held context bound again
    Cancellable eglWaitClient() -> EGLBoolean,
        on() = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglWaitGL() -> EGLBoolean,
        on() = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglWaitNative(engine: EGLint) -> EGLBoolean,
        on() = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglSwapInterval(dpy: EGLDisplay, interval: EGLint) -> EGLBoolean,
        on(dpy) = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglBindTexImage(dpy: EGLDisplay, surface: EGLSurface, buffer: EGLint) -> EGLBoolean,
        on(dpy) = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglReleaseTexImage(dpy: EGLDisplay, surface: EGLSurface, buffer: EGLint) -> EGLBoolean,
        on(dpy) = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglCopyBuffers(dpy: EGLDisplay, surface: EGLSurface, target: usize) -> EGLBoolean,
        on(dpy) = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglSetDamageRegionKHR(dpy: EGLDisplay, surface: EGLSurface, rects: *const EGLint, count: EGLint) -> EGLBoolean,
        on(dpy) = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglSwapBuffersRegionNOK(dpy: EGLDisplay, surface: EGLSurface, count: EGLint, rects: *const EGLint) -> EGLBoolean,
        on(dpy) = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglPostSubBufferNV(
        dpy: EGLDisplay, surface: EGLSurface, x: EGLint, y: EGLint, width: EGLint, height: EGLint
    ) -> EGLBoolean,
        on(dpy) = Ok(hosted::bound(NAME, mesa)), else FALSE;
    Cancellable eglQuerySurface(dpy: EGLDisplay, surface: EGLSurface, name: EGLint, value: *mut EGLint) -> EGLBoolean,
        on(dpy) = Ok(if name == BUFFER_AGE { hosted::bound(NAME, mesa) } else { mesa() }), else FALSE;
    Cancellable eglQueryContext(dpy: EGLDisplay, context: EGLContext, name: EGLint, value: *mut EGLint) -> EGLBoolean,
        on(dpy) = Ok(if name == RENDER_BUFFER { hosted::bound(NAME, mesa) } else { mesa() }), else FALSE;
}

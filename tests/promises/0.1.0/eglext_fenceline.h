/* SPDX-License-Identifier: MIT
 *
 * What Fenceline adds to <EGL/eglext.h>.
 *
 * Get each function from eglGetProcAddress, once the display lists its
 * extension. Any thread may call it, and eglGetError tells why it failed. A
 * returned fd belongs to the caller and is close-on-exec; -1 is a failure.
 */
#ifndef EGL_EGLEXT_FENCELINE_H
#define EGL_EGLEXT_FENCELINE_H

#include <EGL/egl.h>
#include <EGL/eglext.h>

#ifdef __cplusplus
extern "C" {
#endif

/* EGL_ANGLE_metal_shared_event_sync, with a Fenceline shared event as the
 * event object. Release what eglCopyMetalSharedEventANGLE returns.
 */
#define EGL_SYNC_METAL_SHARED_EVENT_ANGLE 0x34D8
#define EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE 0x34D9
#define EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE 0x34DA
#define EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE 0x34DB
#define EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE 0x34DC
typedef void *(*PFNEGLCOPYMETALSHAREDEVENTANGLEPROC)(EGLDisplay dpy, EGLSync sync);

/* EGL_FENCELINE_shared_event: a rising 64-bit value that processes share.
 *   eglCreateSharedEventFENCELINE   a new event from fd -1; else the event of
 *                                   the fd, which stays the caller's
 *   eglRetainSharedEventFENCELINE, eglReleaseSharedEventFENCELINE
 *   eglSignalSharedEventFENCELINE, eglQuerySharedEventFENCELINE
 *   eglWaitSharedEventFENCELINE     returns what eglClientWaitSync would
 *   eglDupSharedEventFdFENCELINE
 */
typedef void *(*PFNEGLCREATESHAREDEVENTFENCELINEPROC)(EGLDisplay dpy, int fd);
typedef EGLBoolean (*PFNEGLRETAINSHAREDEVENTFENCELINEPROC)(void *event);
typedef EGLBoolean (*PFNEGLRELEASESHAREDEVENTFENCELINEPROC)(void *event);
typedef EGLBoolean (*PFNEGLSIGNALSHAREDEVENTFENCELINEPROC)(void *event, EGLuint64KHR value);
typedef EGLBoolean (*PFNEGLQUERYSHAREDEVENTFENCELINEPROC)(void *event, EGLuint64KHR *value);
typedef EGLint (*PFNEGLWAITSHAREDEVENTFENCELINEPROC)(void *event, EGLuint64KHR value, EGLTime timeout);
typedef int (*PFNEGLDUPSHAREDEVENTFDFENCELINEPROC)(void *event);

/* EGL_FENCELINE_drm_syncobj: a fence as a point on its context's timeline
 * syncobj, and any sync as a binary syncobj that follows it through rearms.
 *   eglDupTimelinePointFENCELINE, eglDupSyncobjFENCELINE
 */
typedef int (*PFNEGLDUPTIMELINEPOINTFENCELINEPROC)(EGLDisplay dpy, EGLSync sync, EGLuint64KHR *point);
typedef int (*PFNEGLDUPSYNCOBJFENCELINEPROC)(EGLDisplay dpy, EGLSync sync);

/* EGL_INTEL_native_event_objects. Poll an event object for reading, and do
 * not close it. A native event is one whole event read from a KMS fd.
 *   eglPrepareForEventsWaitINTEL, eglDispatchEventsINTEL, eglForwardEventINTEL
 */
struct drm_event;
typedef int EGLNativeEventObjectTypeINTEL;
typedef const struct drm_event *EGLNativeEventTypeINTEL;
typedef EGLBoolean (*PFNEGLPREPAREFOREVENTSWAITINTELPROC)(EGLDisplay dpy, EGLNativeEventObjectTypeINTEL *objects,
                                                          EGLint object_size, EGLint *num_object, EGLint *timeout);
typedef EGLBoolean (*PFNEGLDISPATCHEVENTSINTELPROC)(EGLDisplay dpy);
typedef EGLBoolean (*PFNEGLFORWARDEVENTINTELPROC)(EGLDisplay dpy, EGLNativeEventTypeINTEL event);

/* EGL_FENCELINE_events. A callback runs only within eglDispatchEventsINTEL,
 * and may call any EGL function. Setting NULL removes it. A swap's frame
 * counts from 1, and its time is in nanoseconds of CLOCK_MONOTONIC.
 *   eglSetSyncCallbackFENCELINE, eglSetSwapCallbackFENCELINE,
 *   eglSetDrmEventCallbackFENCELINE
 */
typedef void (*EGLSYNCCALLBACKFENCELINE)(EGLDisplay dpy, EGLSync sync, void *user);
typedef void (*EGLSWAPCALLBACKFENCELINE)(EGLDisplay dpy, EGLSurface surface, EGLuint64KHR frame, EGLuint64KHR time,
                                         void *user);
typedef void (*EGLDRMEVENTCALLBACKFENCELINE)(EGLDisplay dpy, const struct drm_event *event, void *user);
typedef EGLBoolean (*PFNEGLSETSYNCCALLBACKFENCELINEPROC)(EGLDisplay dpy, EGLSync sync,
                                                         EGLSYNCCALLBACKFENCELINE callback, void *user);
typedef EGLBoolean (*PFNEGLSETSWAPCALLBACKFENCELINEPROC)(EGLDisplay dpy, EGLSurface surface,
                                                         EGLSWAPCALLBACKFENCELINE callback, void *user);
typedef EGLBoolean (*PFNEGLSETDRMEVENTCALLBACKFENCELINEPROC)(EGLDisplay dpy, EGLDRMEVENTCALLBACKFENCELINE callback,
                                                             void *user);

#ifdef __cplusplus
}
#endif

#endif

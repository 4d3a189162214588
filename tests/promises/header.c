/* SPDX-License-Identifier: MIT
 *
 * Compiles, as C99 and as C++, only if the header has these values and signatures. Run, it fails if libEGL lacks one of
 * the functions.
 */
#include <EGL/eglext_fenceline.h>
#include <EGL/eglext_fenceline.h>
#include <stdio.h>

#define VALUE(name, value) typedef char value_of_##name[name == value ? 1 : -1]

VALUE(EGL_SYNC_METAL_SHARED_EVENT_ANGLE, 0x34D8);
VALUE(EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE, 0x34D9);
VALUE(EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE, 0x34DA);
VALUE(EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE, 0x34DB);
VALUE(EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE, 0x34DC);

typedef void (*sync_callback)(EGLDisplay, EGLSync, void *);
typedef void (*swap_callback)(EGLDisplay, EGLSurface, EGLuint64KHR, EGLuint64KHR, void *);
typedef void (*drm_callback)(EGLDisplay, const struct drm_event *, void *);

/* Pointers to two different types cannot be assigned to each other. */
#define SAME(type, expected)           \
    do {                               \
        expected *same = (type *)NULL; \
        (void)same;                    \
    } while (0)

#define FUNCTION(name, type, result, parameters)              \
    do {                                                      \
        result(*function) parameters;                         \
        function = (type)eglGetProcAddress(#name);            \
        if (function == NULL)                                 \
            missing = fputs("no " #name "\n", stderr) != EOF; \
    } while (0)

int main(void)
{
    int missing = 0;

    SAME(EGLNativeEventObjectTypeINTEL, int);
    SAME(EGLNativeEventTypeINTEL, const struct drm_event *);
    SAME(EGLSYNCCALLBACKFENCELINE, sync_callback);
    SAME(EGLSWAPCALLBACKFENCELINE, swap_callback);
    SAME(EGLDRMEVENTCALLBACKFENCELINE, drm_callback);

    FUNCTION(eglCopyMetalSharedEventANGLE, PFNEGLCOPYMETALSHAREDEVENTANGLEPROC, void *, (EGLDisplay, EGLSync));
    FUNCTION(eglCreateSharedEventFENCELINE, PFNEGLCREATESHAREDEVENTFENCELINEPROC, void *, (EGLDisplay, int));
    FUNCTION(eglRetainSharedEventFENCELINE, PFNEGLRETAINSHAREDEVENTFENCELINEPROC, EGLBoolean, (void *));
    FUNCTION(eglReleaseSharedEventFENCELINE, PFNEGLRELEASESHAREDEVENTFENCELINEPROC, EGLBoolean, (void *));
    FUNCTION(eglSignalSharedEventFENCELINE, PFNEGLSIGNALSHAREDEVENTFENCELINEPROC, EGLBoolean, (void *, EGLuint64KHR));
    FUNCTION(eglQuerySharedEventFENCELINE, PFNEGLQUERYSHAREDEVENTFENCELINEPROC, EGLBoolean, (void *, EGLuint64KHR *));
    FUNCTION(eglWaitSharedEventFENCELINE, PFNEGLWAITSHAREDEVENTFENCELINEPROC, EGLint, (void *, EGLuint64KHR, EGLTime));
    FUNCTION(eglDupSharedEventFdFENCELINE, PFNEGLDUPSHAREDEVENTFDFENCELINEPROC, int, (void *));
    FUNCTION(eglDupTimelinePointFENCELINE, PFNEGLDUPTIMELINEPOINTFENCELINEPROC, int,
             (EGLDisplay, EGLSync, EGLuint64KHR *));
    FUNCTION(eglDupSyncobjFENCELINE, PFNEGLDUPSYNCOBJFENCELINEPROC, int, (EGLDisplay, EGLSync));
    FUNCTION(eglPrepareForEventsWaitINTEL, PFNEGLPREPAREFOREVENTSWAITINTELPROC, EGLBoolean,
             (EGLDisplay, int *, EGLint, EGLint *, EGLint *));
    FUNCTION(eglDispatchEventsINTEL, PFNEGLDISPATCHEVENTSINTELPROC, EGLBoolean, (EGLDisplay));
    FUNCTION(eglForwardEventINTEL, PFNEGLFORWARDEVENTINTELPROC, EGLBoolean, (EGLDisplay, const struct drm_event *));
    FUNCTION(eglSetSyncCallbackFENCELINE, PFNEGLSETSYNCCALLBACKFENCELINEPROC, EGLBoolean,
             (EGLDisplay, EGLSync, sync_callback, void *));
    FUNCTION(eglSetSwapCallbackFENCELINE, PFNEGLSETSWAPCALLBACKFENCELINEPROC, EGLBoolean,
             (EGLDisplay, EGLSurface, swap_callback, void *));
    FUNCTION(eglSetDrmEventCallbackFENCELINE, PFNEGLSETDRMEVENTCALLBACKFENCELINEPROC, EGLBoolean,
             (EGLDisplay, drm_callback, void *));
    return missing;
}

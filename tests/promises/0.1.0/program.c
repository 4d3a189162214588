/* SPDX-License-Identifier: MIT
 *
 * A program of the first release. It has that release's header, and calls each of its functions. Never change either
 * file to make a later driver pass.
 */
#include "eglext_fenceline.h"

#include <GLES2/gl2.h>
#include <drm.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition)                                                                          \
    do {                                                                                          \
        if (!(condition)) {                                                                       \
            fprintf(stderr, "line %d: %s; EGL error %#x\n", __LINE__, #condition, eglGetError()); \
            exit(1);                                                                              \
        }                                                                                         \
    } while (0)

#define LOAD(type, name)                        \
    type name = (type)eglGetProcAddress(#name); \
    CHECK(name != NULL)

#define PATIENCE_MS 60000
#define PATIENCE (PATIENCE_MS * 1000000ull)
#ifndef EGL_SYNC_CLIENT_EXT
#define EGL_SYNC_CLIENT_EXT 0x3364
#endif
typedef EGLBoolean (*with_list)(EGLDisplay, EGLSync, const EGLAttrib *);

static EGLDisplay display;
static EGLSurface surface;

static int lists(const char *extension)
{
    const char *found = strstr(eglQueryString(display, EGL_EXTENSIONS), extension);
    return found != NULL && found[strlen(extension)] == ' ';
}

static int is_signalled(EGLSync sync)
{
    EGLAttrib status = 0;
    CHECK(eglGetSyncAttrib(display, sync, EGL_SYNC_STATUS, &status));
    return status == EGL_SIGNALED;
}

static int signals(EGLSync sync)
{
    return eglClientWaitSync(display, sync, 0, PATIENCE) == EGL_CONDITION_SATISFIED && is_signalled(sync);
}

static int becomes_readable(int fd)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENCE_MS) == 1;
}

static void start(void)
{
    const EGLint wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT, EGL_NONE};
    EGLConfig config;
    EGLint count;
    display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    CHECK(eglInitialize(display, NULL, NULL) && eglChooseConfig(display, wanted, &config, 1, &count) && count == 1);
    surface = eglCreatePbufferSurface(display, config, (EGLint[]){EGL_WIDTH, 8, EGL_HEIGHT, 8, EGL_NONE});
    EGLContext context = eglCreateContext(display, config, NULL, (EGLint[]){EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE});
    CHECK(eglMakeCurrent(display, surface, surface, context));
    CHECK(strncmp(eglQueryString(display, EGL_VENDOR), "Fenceline on ", 13) == 0);
}

static void syncs(void)
{
    CHECK(lists("EGL_KHR_fence_sync") && lists("EGL_KHR_wait_sync") && lists("EGL_KHR_reusable_sync"));
    CHECK(lists("EGL_EXT_sync_reuse") && lists("EGL_EXT_client_sync") && lists("EGL_KHR_cl_event2"));
    LOAD(PFNEGLCREATESYNCKHRPROC, eglCreateSyncKHR);
    LOAD(PFNEGLCREATESYNC64KHRPROC, eglCreateSync64KHR);
    LOAD(PFNEGLDESTROYSYNCKHRPROC, eglDestroySyncKHR);
    LOAD(PFNEGLCLIENTWAITSYNCKHRPROC, eglClientWaitSyncKHR);
    LOAD(PFNEGLWAITSYNCKHRPROC, eglWaitSyncKHR);
    LOAD(PFNEGLGETSYNCATTRIBKHRPROC, eglGetSyncAttribKHR);
    LOAD(PFNEGLSIGNALSYNCKHRPROC, eglSignalSyncKHR);
    LOAD(with_list, eglUnsignalSyncEXT);
    LOAD(with_list, eglClientSignalSyncEXT);

    EGLSync fence = eglCreateSync(display, EGL_SYNC_FENCE, (EGLAttrib[]){EGL_SYNC_STATUS, EGL_SIGNALED, EGL_NONE});
    CHECK(is_signalled(fence));
    glClear(GL_COLOR_BUFFER_BIT);
    CHECK(eglUnsignalSyncEXT(display, fence, NULL) && eglWaitSync(display, fence, 0) && signals(fence));
    CHECK(eglDestroySync(display, fence));

    EGLint type = 0;
    EGLSync reusable = eglCreateSyncKHR(display, EGL_SYNC_REUSABLE_KHR, NULL);
    CHECK(eglGetSyncAttribKHR(display, reusable, EGL_SYNC_TYPE, &type) && type == EGL_SYNC_REUSABLE_KHR);
    CHECK(eglClientWaitSyncKHR(display, reusable, 0, 0) == EGL_TIMEOUT_EXPIRED);
    CHECK(eglSignalSyncKHR(display, reusable, EGL_SIGNALED) && eglWaitSyncKHR(display, reusable, 0));
    CHECK(signals(reusable) && eglDestroySyncKHR(display, reusable));

    EGLSync client = eglCreateSync64KHR(display, EGL_SYNC_CLIENT_EXT, NULL);
    CHECK(!is_signalled(client) && eglClientSignalSyncEXT(display, client, NULL) && is_signalled(client));
}

static void native_fences(void)
{
    LOAD(PFNEGLDUPNATIVEFENCEFDANDROIDPROC, eglDupNativeFenceFDANDROID);
    glClear(GL_COLOR_BUFFER_BIT);
    int fd = eglDupNativeFenceFDANDROID(display, eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, NULL));
    CHECK(fd >= 0 && becomes_readable(fd));
    const EGLAttrib imported[] = {EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fd, EGL_NONE};
    CHECK(signals(eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, imported)));
    puts("native fences");
}

static void shared_events(void)
{
    CHECK(lists("EGL_FENCELINE_shared_event") && lists("EGL_ANGLE_metal_shared_event_sync"));
    LOAD(PFNEGLCOPYMETALSHAREDEVENTANGLEPROC, eglCopyMetalSharedEventANGLE);
    LOAD(PFNEGLCREATESHAREDEVENTFENCELINEPROC, eglCreateSharedEventFENCELINE);
    LOAD(PFNEGLRETAINSHAREDEVENTFENCELINEPROC, eglRetainSharedEventFENCELINE);
    LOAD(PFNEGLRELEASESHAREDEVENTFENCELINEPROC, eglReleaseSharedEventFENCELINE);
    LOAD(PFNEGLSIGNALSHAREDEVENTFENCELINEPROC, eglSignalSharedEventFENCELINE);
    LOAD(PFNEGLQUERYSHAREDEVENTFENCELINEPROC, eglQuerySharedEventFENCELINE);
    LOAD(PFNEGLWAITSHAREDEVENTFENCELINEPROC, eglWaitSharedEventFENCELINE);
    LOAD(PFNEGLDUPSHAREDEVENTFDFENCELINEPROC, eglDupSharedEventFdFENCELINE);

    EGLuint64KHR value = 0;
    void *event = eglCreateSharedEventFENCELINE(display, -1);
    int fd = eglDupSharedEventFdFENCELINE(event);
    void *twin = eglCreateSharedEventFENCELINE(display, fd);
    CHECK(fd >= 0 && close(fd) == 0 && eglSignalSharedEventFENCELINE(event, 7));
    CHECK(eglQuerySharedEventFENCELINE(twin, &value) && value == 7);
    CHECK(eglWaitSharedEventFENCELINE(twin, 8, 0) == EGL_TIMEOUT_EXPIRED);

    EGLAttrib target[] = {
        EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE,          (EGLAttrib)twin,
        EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE, 2,
        EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE, 1,
        EGL_SYNC_CONDITION,                                EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE,
        EGL_NONE,
    };
    EGLSync watcher = eglCreateSync(display, EGL_SYNC_METAL_SHARED_EVENT_ANGLE, target);
    CHECK(!is_signalled(watcher));
    target[1] = (EGLAttrib)event;
    target[6] = EGL_NONE;
    glClear(GL_COLOR_BUFFER_BIT);
    EGLSync raiser = eglCreateSync(display, EGL_SYNC_METAL_SHARED_EVENT_ANGLE, target);
    CHECK(eglWaitSharedEventFENCELINE(twin, 0x100000002, PATIENCE) == EGL_CONDITION_SATISFIED && signals(watcher));

    CHECK(eglCopyMetalSharedEventANGLE(display, raiser) == event && eglDestroySync(display, raiser));
    CHECK(eglRetainSharedEventFENCELINE(event));
    for (int references = 3; references > 0; references--)
        CHECK(eglReleaseSharedEventFENCELINE(event));
    CHECK(!eglQuerySharedEventFENCELINE(event, &value) && eglGetError() == EGL_BAD_PARAMETER);
}

static void syncobjs(void)
{
    LOAD(PFNEGLDUPTIMELINEPOINTFENCELINEPROC, eglDupTimelinePointFENCELINE);
    LOAD(PFNEGLDUPSYNCOBJFENCELINEPROC, eglDupSyncobjFENCELINE);
    LOAD(PFNEGLCREATESHAREDEVENTFENCELINEPROC, eglCreateSharedEventFENCELINE);
    LOAD(PFNEGLWAITSHAREDEVENTFENCELINEPROC, eglWaitSharedEventFENCELINE);

    EGLuint64KHR point = 0;
    glClear(GL_COLOR_BUFFER_BIT);
    EGLSync fence = eglCreateSync(display, EGL_SYNC_FENCE, NULL);
    int is_listed = lists("EGL_FENCELINE_drm_syncobj");
    int timeline = eglDupTimelinePointFENCELINE(display, fence, &point);
    if (!is_listed) {
        CHECK(timeline == -1 && eglGetError() == EGL_BAD_MATCH);
        return;
    }
    CHECK(timeline >= 0 && point > 0 && eglDupSyncobjFENCELINE(display, fence) >= 0);
    void *event = eglCreateSharedEventFENCELINE(display, timeline);
    CHECK(eglWaitSharedEventFENCELINE(event, point, PATIENCE) == EGL_CONDITION_SATISFIED);
    puts("syncobjs");
}

static EGLSync watched;

static void on_sync(EGLDisplay dpy, EGLSync sync, void *left)
{
    CHECK(dpy == display && sync == watched && is_signalled(sync));
    --*(int *)left;
}

static void on_swap(EGLDisplay dpy, EGLSurface swapped, EGLuint64KHR frame, EGLuint64KHR time, void *left)
{
    CHECK(dpy == display && swapped == surface && frame == 1 && time > 0);
    --*(int *)left;
}

static void on_drm_event(EGLDisplay dpy, const struct drm_event *event, void *left)
{
    CHECK(dpy == display && ((const struct drm_event_vblank *)event)->user_data == 42);
    --*(int *)left;
}

static void events(void)
{
    CHECK(lists("EGL_INTEL_native_event_objects") && lists("EGL_FENCELINE_events"));
    LOAD(PFNEGLPREPAREFOREVENTSWAITINTELPROC, eglPrepareForEventsWaitINTEL);
    LOAD(PFNEGLDISPATCHEVENTSINTELPROC, eglDispatchEventsINTEL);
    LOAD(PFNEGLFORWARDEVENTINTELPROC, eglForwardEventINTEL);
    LOAD(PFNEGLSETSYNCCALLBACKFENCELINEPROC, eglSetSyncCallbackFENCELINE);
    LOAD(PFNEGLSETSWAPCALLBACKFENCELINEPROC, eglSetSwapCallbackFENCELINE);
    LOAD(PFNEGLSETDRMEVENTCALLBACKFENCELINEPROC, eglSetDrmEventCallbackFENCELINE);

    int left = 3;
    struct drm_event_vblank flip = {.base = {DRM_EVENT_FLIP_COMPLETE, sizeof flip}, .user_data = 42};
    glClear(GL_COLOR_BUFFER_BIT);
    watched = eglCreateSync(display, EGL_SYNC_FENCE, NULL);
    CHECK(eglSetSyncCallbackFENCELINE(display, watched, on_sync, &left));
    CHECK(eglSetSwapCallbackFENCELINE(display, surface, on_swap, &left) && eglSwapBuffers(display, surface));
    CHECK(eglSetDrmEventCallbackFENCELINE(display, on_drm_event, &left) && eglForwardEventINTEL(display, &flip.base));
    while (left > 0) {
        EGLNativeEventObjectTypeINTEL fd;
        EGLint count, timeout;
        CHECK(eglPrepareForEventsWaitINTEL(display, &fd, 1, &count, &timeout) && count == 1);
        CHECK((timeout == 0 || becomes_readable(fd)) && eglDispatchEventsINTEL(display));
    }
    CHECK(left == 0);
}

/* Prints which of the optional extensions it has used. */
int main(void)
{
    start();
    syncs();
    if (lists("EGL_ANDROID_native_fence_sync"))
        native_fences();
    shared_events();
    syncobjs();
    events();
    CHECK(eglMakeCurrent(display, NULL, NULL, NULL) && eglTerminate(display));
    return 0;
}

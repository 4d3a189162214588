/* SPDX-License-Identifier: MIT
 *
 * The heart of a compositor: one thread that draws, flips through atomic KMS,
 * and sleeps only in poll. A swap event says that a frame is drawn, so it is
 * committed. Its flip event, forwarded to EGL, says that it is on the screen,
 * so the next is drawn. Run it on a console with no other display server.
 *
 *   cc kms-loop.c -o kms-loop $(pkg-config --cflags --libs fenceline glesv2 gbm libdrm)
 *   fenceline run ./kms-loop [FRAMES [/dev/dri/cardN]]
 */
#include <EGL/eglext_fenceline.h>
#include <GLES2/gl2.h>
#include <fcntl.h>
#include <gbm.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xf86drm.h>
#include <xf86drmMode.h>

#define CHECK(condition)                                                    \
    do {                                                                    \
        if (!(condition)) {                                                 \
            fprintf(stderr, "line %d: %s failed\n", __LINE__, #condition);  \
            exit(1);                                                        \
        }                                                                   \
    } while (0)

struct output {
    int kms;
    uint32_t connector, crtc, plane;
    drmModeModeInfo mode;
    struct gbm_surface *window;
    struct gbm_bo *on_screen, *committed;
    EGLDisplay display;
    EGLSurface surface;
    uint64_t frames, swaps, flips, swap_time;
};

static uint32_t property(int kms, uint32_t object, const char *name, uint64_t *value)
{
    drmModeObjectProperties *all = drmModeObjectGetProperties(kms, object, DRM_MODE_OBJECT_ANY);
    uint32_t id = 0;
    for (uint32_t i = 0; all && i < all->count_props && !id; i++) {
        drmModePropertyRes *one = drmModeGetProperty(kms, all->props[i]);
        if (one && !strcmp(one->name, name)) {
            id = one->prop_id;
            if (value)
                *value = all->prop_values[i];
        }
        drmModeFreeProperty(one);
    }
    drmModeFreeObjectProperties(all);
    CHECK(id);
    return id;
}

/* Picks the first connected output, its first mode, a CRTC and its primary plane. */
static void find_output(struct output *out)
{
    drmModeRes *resources = drmModeGetResources(out->kms);
    drmModePlaneRes *planes = drmModeGetPlaneResources(out->kms);
    int pipe = -1;
    CHECK(resources && planes);
    for (int i = 0; i < resources->count_connectors && pipe < 0; i++) {
        drmModeConnector *connector = drmModeGetConnector(out->kms, resources->connectors[i]);
        if (connector && connector->connection == DRM_MODE_CONNECTED && connector->count_modes) {
            out->connector = connector->connector_id;
            out->mode = connector->modes[0];
            pipe = ffs(drmModeConnectorGetPossibleCrtcs(out->kms, connector)) - 1;
        }
        drmModeFreeConnector(connector);
    }
    CHECK(pipe >= 0);
    out->crtc = resources->crtcs[pipe];
    for (uint32_t i = 0; i < planes->count_planes && !out->plane; i++) {
        drmModePlane *plane = drmModeGetPlane(out->kms, planes->planes[i]);
        uint64_t type = 0;
        property(out->kms, planes->planes[i], "type", &type);
        if (plane && plane->possible_crtcs & 1u << pipe && type == DRM_PLANE_TYPE_PRIMARY)
            out->plane = plane->plane_id;
        drmModeFreePlane(plane);
    }
    CHECK(out->plane);
    drmModeFreePlaneResources(planes);
    drmModeFreeResources(resources);
}

static void start_gl(struct output *out)
{
    struct gbm_device *gbm = gbm_create_device(out->kms);
    CHECK(gbm);
    out->window = gbm_surface_create(gbm, out->mode.hdisplay, out->mode.vdisplay, GBM_FORMAT_XRGB8888,
                                     GBM_BO_USE_SCANOUT | GBM_BO_USE_RENDERING);
    out->display = eglGetPlatformDisplay(EGL_PLATFORM_GBM_KHR, gbm, NULL);
    CHECK(out->window && eglInitialize(out->display, NULL, NULL));
    CHECK(strstr(eglQueryString(out->display, EGL_EXTENSIONS), "EGL_FENCELINE_events"));

    EGLConfig configs[256], config = NULL;
    EGLint count, format;
    CHECK(eglChooseConfig(out->display, (const EGLint[]){EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT, EGL_NONE}, configs,
                          256, &count));
    for (int i = 0; i < count && !config; i++)
        if (eglGetConfigAttrib(out->display, configs[i], EGL_NATIVE_VISUAL_ID, &format) && format == GBM_FORMAT_XRGB8888)
            config = configs[i];
    const EGLint es2[] = {EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE};
    EGLContext context = eglCreateContext(out->display, config, EGL_NO_CONTEXT, es2);
    out->surface = eglCreatePlatformWindowSurface(out->display, config, out->window, NULL);
    CHECK(context && out->surface && eglMakeCurrent(out->display, out->surface, out->surface, context));
}

static uint32_t framebuffer(int kms, struct gbm_bo *bo)
{
    uint32_t id = (uintptr_t)gbm_bo_get_user_data(bo);
    if (!id) {
        uint32_t handles[4] = {gbm_bo_get_handle(bo).u32}, pitches[4] = {gbm_bo_get_stride(bo)}, offsets[4] = {0};
        CHECK(!drmModeAddFB2(kms, gbm_bo_get_width(bo), gbm_bo_get_height(bo), gbm_bo_get_format(bo), handles, pitches,
                             offsets, &id, 0));
        gbm_bo_set_user_data(bo, (void *)(uintptr_t)id, NULL);
    }
    return id;
}

static void commit(struct output *out, uint64_t frame)
{
    drmModeAtomicReq *request = drmModeAtomicAlloc();
    uint32_t flags = DRM_MODE_ATOMIC_NONBLOCK | DRM_MODE_PAGE_FLIP_EVENT, mode;
#define SET(object, name, value) drmModeAtomicAddProperty(request, object, property(out->kms, object, name, NULL), value)
    if (frame == 1) {
        flags |= DRM_MODE_ATOMIC_ALLOW_MODESET;
        CHECK(!drmModeCreatePropertyBlob(out->kms, &out->mode, sizeof out->mode, &mode));
        SET(out->connector, "CRTC_ID", out->crtc);
        SET(out->crtc, "MODE_ID", mode);
        SET(out->crtc, "ACTIVE", 1);
        SET(out->plane, "CRTC_ID", out->crtc);
        SET(out->plane, "CRTC_W", out->mode.hdisplay);
        SET(out->plane, "CRTC_H", out->mode.vdisplay);
        SET(out->plane, "SRC_W", (uint64_t)out->mode.hdisplay << 16);
        SET(out->plane, "SRC_H", (uint64_t)out->mode.vdisplay << 16);
    }
    SET(out->plane, "FB_ID", framebuffer(out->kms, out->committed));
    CHECK(!drmModeAtomicCommit(out->kms, request, flags, (void *)(uintptr_t)frame));
    drmModeAtomicFree(request);
}

static void draw(struct output *out)
{
    glClearColor(out->flips % 120 / 120.0f, 0.3f, 0.6f, 1);
    glClear(GL_COLOR_BUFFER_BIT);
    CHECK(eglSwapBuffers(out->display, out->surface));
}

static void swapped(EGLDisplay display, EGLSurface surface, EGLuint64KHR frame, EGLuint64KHR time, void *user)
{
    struct output *out = user;
    CHECK(display == out->display && surface == out->surface);
    CHECK(frame == out->swaps + 1 && out->flips == out->swaps && time > out->swap_time);
    out->swaps = frame;
    out->swap_time = time;
    out->committed = gbm_surface_lock_front_buffer(out->window);
    CHECK(out->committed);
    commit(out, frame);
}

static void flipped(EGLDisplay display, const struct drm_event *event, void *user)
{
    struct output *out = user;
    const struct drm_event_vblank *flip = (const struct drm_event_vblank *)event;
    CHECK(display == out->display && event->type == DRM_EVENT_FLIP_COMPLETE);
    CHECK(flip->user_data == out->flips + 1 && flip->user_data == out->swaps);
    out->flips++;
    if (out->on_screen)
        gbm_surface_release_buffer(out->window, out->on_screen);
    out->on_screen = out->committed;
    if (out->flips < out->frames)
        draw(out);
}

int main(int argc, char **argv)
{
    struct output out = {.frames = argc > 1 ? strtoull(argv[1], NULL, 10) : 300};
    out.kms = open(argc > 2 ? argv[2] : "/dev/dri/card0", O_RDWR | O_CLOEXEC);
    CHECK(out.kms >= 0 && !drmSetClientCap(out.kms, DRM_CLIENT_CAP_ATOMIC, 1));
    find_output(&out);
    start_gl(&out);

#define LOAD(type, name) type name = (type)eglGetProcAddress(#name)
    LOAD(PFNEGLPREPAREFOREVENTSWAITINTELPROC, eglPrepareForEventsWaitINTEL);
    LOAD(PFNEGLDISPATCHEVENTSINTELPROC, eglDispatchEventsINTEL);
    LOAD(PFNEGLFORWARDEVENTINTELPROC, eglForwardEventINTEL);
    LOAD(PFNEGLSETSWAPCALLBACKFENCELINEPROC, eglSetSwapCallbackFENCELINE);
    LOAD(PFNEGLSETDRMEVENTCALLBACKFENCELINEPROC, eglSetDrmEventCallbackFENCELINE);
    CHECK(eglSetSwapCallbackFENCELINE(out.display, out.surface, swapped, &out));
    CHECK(eglSetDrmEventCallbackFENCELINE(out.display, flipped, &out));

    draw(&out);
    while (out.flips < out.frames) {
        struct pollfd fds[2] = {{.fd = out.kms, .events = POLLIN}, {.fd = -1, .events = POLLIN}};
        EGLint count, timeout;
        CHECK(eglPrepareForEventsWaitINTEL(out.display, &fds[1].fd, 1, &count, &timeout));
        if (poll(fds, 2, timeout) > 0 && fds[0].revents) {
            /* One read gives whole events, back to back. */
            _Alignas(uint64_t) char bytes[1024];
            ssize_t size = read(out.kms, bytes, sizeof bytes);
            CHECK(size > 0);
            for (char *at = bytes; at < bytes + size; at += ((struct drm_event *)at)->length)
                CHECK(eglForwardEventINTEL(out.display, (struct drm_event *)at));
        }
        CHECK(eglDispatchEventsINTEL(out.display));
    }
    printf("%llu frames, each swapped and then flipped, in order\n", (unsigned long long)out.flips);

    eglMakeCurrent(out.display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT);
    eglTerminate(out.display);
    return 0;
}

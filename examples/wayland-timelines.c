/* SPDX-License-Identifier: MIT
 *
 * Explicit sync on Wayland with no fd for each frame. Shared events are DRM
 * timeline syncobjs, so the compositor imports them once, through
 * linux-drm-syncobj-v1, and each commit names only two numbers: the value at
 * which the frame is drawn, and the one at which its buffer is free again.
 *
 * The client commits without waiting for the GPU, and checks that no frame is
 * taken before it is drawn. TURNS of a shader's loop make the frames slow.
 *
 *   dir=$(pkg-config --variable=pkgdatadir wayland-protocols)
 *   for name in xdg-shell linux-dmabuf-v1 presentation-time linux-drm-syncobj-v1; do
 *       wayland-scanner client-header "$(find "$dir" -name $name.xml)" $name.h
 *       wayland-scanner private-code "$(find "$dir" -name $name.xml)" $name.c
 *   done
 *   cc -I. wayland-timelines.c xdg-shell.c linux-*.c presentation-time.c -o wayland-timelines \
 *       $(pkg-config --cflags --libs fenceline glesv2 gbm wayland-client)
 *   fenceline run ./wayland-timelines [FRAMES [TURNS [/dev/dri/renderDN]]]
 */
#include <EGL/eglext_fenceline.h>
#include <GLES3/gl3.h>

#include <GLES2/gl2ext.h>
#include <fcntl.h>
#include <gbm.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "linux-dmabuf-v1.h"
#include "linux-drm-syncobj-v1.h"
#include "presentation-time.h"
#include "xdg-shell.h"

#define CHECK(condition)                                                    \
    do {                                                                    \
        if (!(condition)) {                                                 \
            fprintf(stderr, "line %d: %s failed\n", __LINE__, #condition);  \
            exit(1);                                                        \
        }                                                                   \
    } while (0)
#define LOOK_UP(type, name) ((type)eglGetProcAddress(name))

enum { SIZE = 128, BUFFERS = 8 };

/* A shared event, as EGL and the compositor know it. */
struct timeline {
    void *event;
    struct wp_linux_drm_syncobj_timeline_v1 *proxy;
};

struct buffer {
    struct wl_buffer *proxy;
    GLuint framebuffer;
    /* Each has its own, since a compositor may release buffers in any order. */
    struct timeline released;
    /* Only for the check: GL's own word on whether the frame is drawn. */
    GLsync witness;
};

static struct wl_display *wayland;
static struct wl_compositor *compositor;
static struct xdg_wm_base *shell;
static struct zwp_linux_dmabuf_v1 *dma_bufs;
static struct wp_presentation *presentation;
static struct wp_linux_drm_syncobj_manager_v1 *syncobjs;
static struct gbm_device *gbm;
static EGLDisplay display;
static struct buffer buffers[BUFFERS];
static bool configured;
/* Frames count from 1. The compositor has shown or dropped all up to `answered`. */
static uint32_t committed, answered, shown, early;

static bool is_drawn(uint32_t frame)
{
    /* A buffer is used again only after its frame was drawn. */
    if (frame + BUFFERS <= committed)
        return true;
    return glClientWaitSync(buffers[frame % BUFFERS].witness, 0, 0) != GL_TIMEOUT_EXPIRED;
}

static void answer(uint32_t frame, struct wp_presentation_feedback *feedback)
{
    answered = frame > answered ? frame : answered;
    wp_presentation_feedback_destroy(feedback);
}

static void on_presented(void *frame, struct wp_presentation_feedback *feedback, uint32_t, uint32_t, uint32_t,
                         uint32_t, uint32_t, uint32_t, uint32_t)
{
    shown++;
    early += !is_drawn((uintptr_t)frame);
    answer((uintptr_t)frame, feedback);
}

/* The compositor has taken the next frame in this one's place. */
static void on_discarded(void *frame, struct wp_presentation_feedback *feedback)
{
    early += (uintptr_t)frame < committed && !is_drawn((uintptr_t)frame + 1);
    answer((uintptr_t)frame, feedback);
}

static void on_output(void *, struct wp_presentation_feedback *, struct wl_output *) {}

static void on_global(void *, struct wl_registry *registry, uint32_t name, const char *interface, uint32_t)
{
    if (!strcmp(interface, wl_compositor_interface.name))
        compositor = wl_registry_bind(registry, name, &wl_compositor_interface, 1);
    else if (!strcmp(interface, xdg_wm_base_interface.name))
        shell = wl_registry_bind(registry, name, &xdg_wm_base_interface, 1);
    else if (!strcmp(interface, zwp_linux_dmabuf_v1_interface.name))
        dma_bufs = wl_registry_bind(registry, name, &zwp_linux_dmabuf_v1_interface, 3);
    else if (!strcmp(interface, wp_presentation_interface.name))
        presentation = wl_registry_bind(registry, name, &wp_presentation_interface, 1);
    else if (!strcmp(interface, wp_linux_drm_syncobj_manager_v1_interface.name))
        syncobjs = wl_registry_bind(registry, name, &wp_linux_drm_syncobj_manager_v1_interface, 1);
}

static void on_global_remove(void *, struct wl_registry *, uint32_t) {}

static void on_ping(void *, struct xdg_wm_base *, uint32_t serial)
{
    xdg_wm_base_pong(shell, serial);
}

static void on_configure(void *, struct xdg_surface *window, uint32_t serial)
{
    xdg_surface_ack_configure(window, serial);
    configured = true;
}

static struct wl_surface *open_window(void)
{
    static const struct wl_registry_listener globals = {on_global, on_global_remove};
    static const struct xdg_wm_base_listener pings = {on_ping};
    static const struct xdg_surface_listener configures = {on_configure};

    CHECK(wayland = wl_display_connect(NULL));
    wl_registry_add_listener(wl_display_get_registry(wayland), &globals, NULL);
    CHECK(wl_display_roundtrip(wayland) >= 0 && compositor && shell && dma_bufs && presentation);
    CHECK(syncobjs);
    xdg_wm_base_add_listener(shell, &pings, NULL);
    struct wl_surface *surface = wl_compositor_create_surface(compositor);
    struct xdg_surface *window = xdg_wm_base_get_xdg_surface(shell, surface);
    xdg_surface_add_listener(window, &configures, NULL);
    xdg_surface_get_toplevel(window);
    wl_surface_commit(surface);
    while (!configured)
        CHECK(wl_display_dispatch(wayland) >= 0);
    return surface;
}

static void start_egl(const char *node)
{
    CHECK(gbm = gbm_create_device(open(node, O_RDWR | O_CLOEXEC)));
    display = eglGetPlatformDisplay(EGL_PLATFORM_GBM_KHR, gbm, NULL);
    CHECK(eglInitialize(display, NULL, NULL));
    /* Without it, a shared event is shared memory, which no compositor takes. */
    CHECK(strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_FENCELINE_drm_syncobj"));
    const EGLint version[] = {EGL_CONTEXT_MAJOR_VERSION, 3, EGL_NONE};
    EGLContext context = eglCreateContext(display, EGL_NO_CONFIG_KHR, EGL_NO_CONTEXT, version);
    CHECK(context && eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, context));
}

/* The only time that an fd is passed for synchronisation. */
static struct timeline new_timeline(void)
{
    void *event = LOOK_UP(PFNEGLCREATESHAREDEVENTFENCELINEPROC, "eglCreateSharedEventFENCELINE")(display, -1);
    int fd = LOOK_UP(PFNEGLDUPSHAREDEVENTFDFENCELINEPROC, "eglDupSharedEventFdFENCELINE")(event);
    CHECK(fd >= 0);
    struct timeline timeline = {event, wp_linux_drm_syncobj_manager_v1_import_timeline(syncobjs, fd)};
    close(fd);
    return timeline;
}

static struct buffer new_buffer(void)
{
    struct buffer buffer = {.released = new_timeline()};
    struct gbm_bo *bo = gbm_bo_create(gbm, SIZE, SIZE, GBM_FORMAT_XRGB8888, GBM_BO_USE_RENDERING);
    CHECK(bo);
    int fd = gbm_bo_get_fd(bo);
    uint64_t modifier = gbm_bo_get_modifier(bo);
    struct zwp_linux_buffer_params_v1 *planes = zwp_linux_dmabuf_v1_create_params(dma_bufs);
    zwp_linux_buffer_params_v1_add(planes, fd, 0, 0, gbm_bo_get_stride(bo), modifier >> 32, modifier);
    buffer.proxy = zwp_linux_buffer_params_v1_create_immed(planes, SIZE, SIZE, GBM_FORMAT_XRGB8888, 0);
    zwp_linux_buffer_params_v1_destroy(planes);
    close(fd);

    EGLImage image = eglCreateImage(display, EGL_NO_CONTEXT, EGL_NATIVE_PIXMAP_KHR, bo, NULL);
    CHECK(image);
    GLuint texture;
    glGenTextures(1, &texture);
    glBindTexture(GL_TEXTURE_2D, texture);
    LOOK_UP(PFNGLEGLIMAGETARGETTEXTURE2DOESPROC, "glEGLImageTargetTexture2DOES")(GL_TEXTURE_2D, image);
    glGenFramebuffers(1, &buffer.framebuffer);
    glBindFramebuffer(GL_FRAMEBUFFER, buffer.framebuffer);
    glFramebufferTexture2D(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_TEXTURE_2D, texture, 0);
    CHECK(glCheckFramebufferStatus(GL_FRAMEBUFFER) == GL_FRAMEBUFFER_COMPLETE);
    return buffer;
}

static void attach_shader(GLuint program, GLenum type, const char *source)
{
    GLuint shader = glCreateShader(type);
    glShaderSource(shader, 1, &source, NULL);
    glCompileShader(shader);
    glAttachShader(program, shader);
}

/* Returns the uniform that takes the frame's number and the turns. */
static GLint use_program(void)
{
    GLuint program = glCreateProgram();
    attach_shader(program, GL_VERTEX_SHADER,
                  "#version 300 es\n"
                  "void main() { gl_Position = vec4(gl_VertexID == 1 ? 3 : -1, gl_VertexID == 2 ? 3 : -1, 0, 1); }");
    attach_shader(program, GL_FRAGMENT_SHADER,
                  "#version 300 es\n"
                  "precision highp float; uniform vec2 job; out vec4 colour;"
                  "void main() {"
                  "    float x = gl_FragCoord.x;"
                  "    for (float turn = 0.0; turn < job.y; turn++) x = sin(x + turn);"
                  "    colour = vec4(fract((gl_FragCoord.xy + job.x) / 64.0), x / 256.0, 1);"
                  "}");
    glLinkProgram(program);
    glUseProgram(program);
    glViewport(0, 0, SIZE, SIZE);
    return glGetUniformLocation(program, "job");
}

/* The event reaches the value when the commands so far have ended. The sync need not live that long. */
static void raise_after_commands(struct timeline timeline, uint32_t value)
{
    const EGLAttrib target[] = {
        EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE, (EGLAttrib)timeline.event,
        EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE, value, EGL_NONE,
    };
    CHECK(eglDestroySync(display, eglCreateSync(display, EGL_SYNC_METAL_SHARED_EVENT_ANGLE, target)));
}

static void await_answer(uint32_t frame)
{
    while (answered < frame)
        CHECK(wl_display_dispatch(wayland) >= 0);
}

int main(int argc, char **argv)
{
    static const struct wp_presentation_feedback_listener answers = {on_output, on_presented, on_discarded};
    uint32_t frames = argc > 1 ? atoi(argv[1]) : 300, turns = argc > 2 ? atoi(argv[2]) : 100, most_pending = 0;

    start_egl(argc > 3 ? argv[3] : "/dev/dri/renderD128");
    PFNEGLWAITSHAREDEVENTFENCELINEPROC wait_for_event =
        LOOK_UP(PFNEGLWAITSHAREDEVENTFENCELINEPROC, "eglWaitSharedEventFENCELINE");
    GLint job = use_program();
    struct wl_surface *surface = open_window();
    struct wp_linux_drm_syncobj_surface_v1 *points = wp_linux_drm_syncobj_manager_v1_get_surface(syncobjs, surface);
    struct timeline drawn = new_timeline();
    for (int i = 0; i < BUFFERS; i++)
        buffers[i] = new_buffer();
    CHECK(wl_display_roundtrip(wayland) >= 0);

    for (uint32_t frame = 1; frame <= frames; frame++) {
        struct buffer *buffer = &buffers[frame % BUFFERS];
        if (frame > BUFFERS) {
            /* A buffer is released once the next has taken its place. Until then, keep answering the compositor. */
            await_answer(frame - BUFFERS + 1);
            CHECK(wait_for_event(buffer->released.event, frame - BUFFERS, EGL_FOREVER) == EGL_CONDITION_SATISFIED);
        }
        glBindFramebuffer(GL_FRAMEBUFFER, buffer->framebuffer);
        glUniform2f(job, frame, turns);
        glDrawArrays(GL_TRIANGLES, 0, 3);
        glDeleteSync(buffer->witness);
        buffer->witness = glFenceSync(GL_SYNC_GPU_COMMANDS_COMPLETE, 0);
        raise_after_commands(drawn, frame);

        wl_surface_attach(surface, buffer->proxy, 0, 0);
        wl_surface_damage(surface, 0, 0, SIZE, SIZE);
        wp_linux_drm_syncobj_surface_v1_set_acquire_point(points, drawn.proxy, 0, frame);
        wp_linux_drm_syncobj_surface_v1_set_release_point(points, buffer->released.proxy, 0, frame);
        wp_presentation_feedback_add_listener(wp_presentation_feedback(presentation, surface), &answers,
                                              (void *)(uintptr_t)frame);
        wl_surface_commit(surface);
        CHECK(wl_display_flush(wayland) >= 0);
        committed = frame;

        uint32_t pending = 0;
        while (pending < frame && !is_drawn(frame - pending))
            pending++;
        most_pending = pending > most_pending ? pending : most_pending;
    }
    await_answer(frames);
    printf("%u frames, %u shown, %u taken early, up to %u pending at once\n", frames, shown, early, most_pending);
    return early != 0;
}

/* Usage: dma_buf_client dma_buf|pixmap|gbm_surface CARD
 *
 * A Wayland client that draws into dma-bufs, puts each frame's native fence into its buffer, and commits without
 * waiting. It calls nothing that Mesa lacks. Its first frame is blue, and gets the compositor ready. The second is
 * green, and takes seconds to draw. Once that has been shown and has finished, the client says "done" and goes idle.
 *
 * Its buffers come from GBM, and reach EGL as one of two kinds of image, or as a window surface.
 */
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GLES2/gl2.h>
#include <GLES2/gl2ext.h>
#include <drm_fourcc.h>
#include <fcntl.h>
#include <gbm.h>
#include <linux/dma-buf.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>

#include "linux-dmabuf-v1.h"
#include "xdg-shell.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "failed: %s\n", #condition), exit(1)))
#define LOOK_UP(type, name) ((type)eglGetProcAddress(name))

enum { SIZE = 128, SLOW_FRAME_SECONDS = 2 };

struct buffer {
    int fd, stride;
};

static struct wl_display *wayland;
static struct wl_compositor *compositor;
static struct xdg_wm_base *shell;
static struct zwp_linux_dmabuf_v1 *dma_bufs;
static struct wl_surface *surface;
static struct gbm_device *gbm;
static struct gbm_surface *gbm_surface;
static EGLDisplay display;
static EGLSurface window = EGL_NO_SURFACE;
static GLint colour;

static void on_global(void *, struct wl_registry *registry, uint32_t name, const char *interface, uint32_t)
{
    if (strcmp(interface, wl_compositor_interface.name) == 0)
        compositor = wl_registry_bind(registry, name, &wl_compositor_interface, 1);
    else if (strcmp(interface, xdg_wm_base_interface.name) == 0)
        shell = wl_registry_bind(registry, name, &xdg_wm_base_interface, 1);
    else if (strcmp(interface, zwp_linux_dmabuf_v1_interface.name) == 0)
        dma_bufs = wl_registry_bind(registry, name, &zwp_linux_dmabuf_v1_interface, 3);
}

static void on_global_remove(void *, struct wl_registry *, uint32_t) {}

static void on_configure(void *configured, struct xdg_surface *toplevel, uint32_t serial)
{
    xdg_surface_ack_configure(toplevel, serial);
    *(bool *)configured = true;
}

static void on_frame(void *shown, struct wl_callback *callback, uint32_t)
{
    wl_callback_destroy(callback);
    *(bool *)shown = true;
}

static void dispatch_until(const bool *condition)
{
    while (!*condition)
        CHECK(wl_display_dispatch(wayland) >= 0);
}

static void open_window(void)
{
    static const struct wl_registry_listener globals = {on_global, on_global_remove};
    static const struct xdg_surface_listener configures = {on_configure};
    static bool configured;

    CHECK(wayland = wl_display_connect(NULL));
    wl_registry_add_listener(wl_display_get_registry(wayland), &globals, NULL);
    CHECK(wl_display_roundtrip(wayland) >= 0 && compositor && shell && dma_bufs);
    surface = wl_compositor_create_surface(compositor);
    struct xdg_surface *toplevel = xdg_wm_base_get_xdg_surface(shell, surface);
    xdg_surface_add_listener(toplevel, &configures, &configured);
    xdg_surface_get_toplevel(toplevel);
    wl_surface_commit(surface);
    dispatch_until(&configured);
}

static void open_gbm_surface(EGLConfig *config)
{
    const EGLint wanted[] = {EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT, EGL_NONE};
    EGLConfig configs[256];
    EGLint count, format = 0;
    CHECK(eglChooseConfig(display, wanted, configs, 256, &count));
    for (int i = 0; i < count && format != GBM_FORMAT_XRGB8888; i++)
        CHECK(eglGetConfigAttrib(display, *config = configs[i], EGL_NATIVE_VISUAL_ID, &format));
    CHECK(gbm_surface = gbm_surface_create(gbm, SIZE, SIZE, GBM_FORMAT_XRGB8888, GBM_BO_USE_RENDERING));
    CHECK(window = eglCreatePlatformWindowSurface(display, *config, gbm_surface, NULL));
}

static void start_egl(const char *kind, const char *card)
{
    CHECK(gbm = gbm_create_device(open(card, O_RDWR)));
    display = eglGetPlatformDisplay(EGL_PLATFORM_GBM_KHR, gbm, NULL);
    CHECK(eglInitialize(display, NULL, NULL));
    EGLConfig config = EGL_NO_CONFIG_KHR;
    if (strcmp(kind, "gbm_surface") == 0)
        open_gbm_surface(&config);
    const EGLint version[] = {EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE};
    CHECK(eglMakeCurrent(display, window, window, eglCreateContext(display, config, EGL_NO_CONTEXT, version)));
}

static void attach_shader(GLuint program, GLenum type, const char *source)
{
    GLuint shader = glCreateShader(type);
    glShaderSource(shader, 1, &source, NULL);
    glCompileShader(shader);
    glAttachShader(program, shader);
}

/* The loop costs time and changes no pixel, which the compiler cannot know. */
static void use_slow_program(void)
{
    static const GLfloat triangle[] = {-1, -1, 3, -1, -1, 3};
    GLuint program = glCreateProgram();
    attach_shader(program, GL_VERTEX_SHADER, "attribute vec4 corner; void main() { gl_Position = corner; }");
    attach_shader(program, GL_FRAGMENT_SHADER,
                  "precision highp float; uniform vec4 colour;"
                  "void main() {"
                  "    float x = gl_FragCoord.x;"
                  "    for (float turn = 0.0; turn < colour.a; turn++) x = sin(x + turn);"
                  "    gl_FragColor = vec4(colour.rgb + x / 4096.0, 1.0);"
                  "}");
    glLinkProgram(program);
    glUseProgram(program);
    colour = glGetUniformLocation(program, "colour");
    glVertexAttribPointer(0, 2, GL_FLOAT, GL_FALSE, 0, triangle);
    glEnableVertexAttribArray(0);
    glViewport(0, 0, SIZE, SIZE);
}

static struct buffer buffer_of(struct gbm_bo *bo)
{
    CHECK(bo);
    return (struct buffer){gbm_bo_get_fd(bo), gbm_bo_get_stride(bo)};
}

static struct buffer bind_new_buffer(const char *kind)
{
    struct gbm_bo *bo = gbm_bo_create(gbm, SIZE, SIZE, GBM_FORMAT_XRGB8888, GBM_BO_USE_RENDERING);
    struct buffer buffer = buffer_of(bo);
    const EGLAttrib layout[] = {
        EGL_WIDTH, SIZE, EGL_HEIGHT, SIZE, EGL_LINUX_DRM_FOURCC_EXT, DRM_FORMAT_XRGB8888,
        EGL_DMA_BUF_PLANE0_FD_EXT, buffer.fd, EGL_DMA_BUF_PLANE0_OFFSET_EXT, 0,
        EGL_DMA_BUF_PLANE0_PITCH_EXT, buffer.stride, EGL_NONE,
    };
    EGLImage image = strcmp(kind, "pixmap") == 0
                         ? eglCreateImage(display, EGL_NO_CONTEXT, EGL_NATIVE_PIXMAP_KHR, bo, NULL)
                         : eglCreateImage(display, EGL_NO_CONTEXT, EGL_LINUX_DMA_BUF_EXT, NULL, layout);
    CHECK(image);
    GLuint texture, framebuffer;
    glGenTextures(1, &texture);
    glBindTexture(GL_TEXTURE_2D, texture);
    LOOK_UP(PFNGLEGLIMAGETARGETTEXTURE2DOESPROC, "glEGLImageTargetTexture2DOES")(GL_TEXTURE_2D, image);
    glGenFramebuffers(1, &framebuffer);
    glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
    glFramebufferTexture2D(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_TEXTURE_2D, texture, 0);
    CHECK(glCheckFramebufferStatus(GL_FRAMEBUFFER) == GL_FRAMEBUFFER_COMPLETE);
    return buffer;
}

static void draw(float green, float blue, float turns)
{
    glUniform4f(colour, 0, green, blue, turns);
    glDrawArrays(GL_TRIANGLES, 0, 3);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

/* Draws in blue, and returns how many turns of the loop make a slow frame on this machine. */
static float measure_turns(void)
{
    draw(0, 1, 1);
    glFinish();
    for (float turns = 16;; turns *= 2) {
        double start = now();
        draw(0, 1, turns);
        glFinish();
        double seconds = now() - start;
        if (seconds > 0.2)
            return turns * SLOW_FRAME_SECONDS / seconds;
    }
}

/* Commits the frame with its fence, and returns when the compositor has used it and the fence has signalled. */
static void present(struct buffer buffer)
{
    static const struct wl_callback_listener frames = {on_frame};

    EGLSync sync = eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, NULL);
    glFlush();
    int fence = LOOK_UP(PFNEGLDUPNATIVEFENCEFDANDROIDPROC, "eglDupNativeFenceFDANDROID")(display, sync);
    CHECK(fence >= 0);
    if (window) {
        CHECK(eglSwapBuffers(display, window));
        buffer = buffer_of(gbm_surface_lock_front_buffer(gbm_surface));
    }
    struct dma_buf_import_sync_file import = {.flags = DMA_BUF_SYNC_WRITE, .fd = fence};
    CHECK(ioctl(buffer.fd, DMA_BUF_IOCTL_IMPORT_SYNC_FILE, &import) == 0);

    struct zwp_linux_buffer_params_v1 *planes = zwp_linux_dmabuf_v1_create_params(dma_bufs);
    zwp_linux_buffer_params_v1_add(planes, buffer.fd, 0, 0, buffer.stride, 0, DRM_FORMAT_MOD_LINEAR);
    wl_surface_attach(surface, zwp_linux_buffer_params_v1_create_immed(planes, SIZE, SIZE, DRM_FORMAT_XRGB8888, 0), 0, 0);
    wl_surface_damage(surface, 0, 0, SIZE, SIZE);
    bool shown = false;
    wl_callback_add_listener(wl_surface_frame(surface), &frames, &shown);
    wl_surface_commit(surface);
    dispatch_until(&shown);
    CHECK(poll(&(struct pollfd){.fd = fence, .events = POLLIN}, 1, -1) == 1);
}

int main(int argc, char **argv)
{
    CHECK(argc == 3);
    start_egl(argv[1], argv[2]);
    use_slow_program();
    struct buffer buffer = window ? (struct buffer){0} : bind_new_buffer(argv[1]);
    float turns = measure_turns();
    open_window();
    present(buffer);

    buffer = window ? buffer : bind_new_buffer(argv[1]);
    draw(1, 0, turns);
    present(buffer);
    fputs("done\n", stderr);
    dispatch_until(&(bool){false});
}

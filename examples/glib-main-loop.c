/* SPDX-License-Identifier: MIT
 *
 * EGL's events as a source on GLib's main loop. One fence is rearmed for each
 * frame, and its callback checks the frame and draws the next. The program
 * never waits in EGL.
 *
 *   cc glib-main-loop.c -o glib-main-loop $(pkg-config --cflags --libs fenceline glesv2 glib-2.0)
 *   fenceline run ./glib-main-loop [FRAMES]
 */
#include <EGL/eglext_fenceline.h>
#include <GLES2/gl2.h>
#include <glib.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                               \
    do {                                                               \
        if (!(condition)) {                                            \
            g_printerr("line %d: %s failed\n", __LINE__, #condition);  \
            exit(1);                                                   \
        }                                                              \
    } while (0)

static PFNEGLPREPAREFOREVENTSWAITINTELPROC prepare_events;
static PFNEGLDISPATCHEVENTSINTELPROC dispatch_events;
static PFNEGLSETSYNCCALLBACKFENCELINEPROC set_sync_callback;
static PFNEGLUNSIGNALSYNCEXTPROC rearm;

typedef struct {
    GSource source;
    EGLDisplay display;
} EglSource;

static gboolean egl_source_prepare(GSource *source, gint *timeout)
{
    EGLint count;
    CHECK(prepare_events(((EglSource *)source)->display, NULL, 0, &count, timeout));
    return *timeout == 0;
}

static gboolean egl_source_dispatch(GSource *source, G_GNUC_UNUSED GSourceFunc callback, G_GNUC_UNUSED gpointer user)
{
    return dispatch_events(((EglSource *)source)->display) ? G_SOURCE_CONTINUE : G_SOURCE_REMOVE;
}

/* A display has one fd, which stays the same until eglTerminate. */
static GSource *egl_source_new(EGLDisplay display)
{
    static GSourceFuncs functions = {.prepare = egl_source_prepare, .dispatch = egl_source_dispatch};
    EGLNativeEventObjectTypeINTEL fd;
    EGLint count, timeout;
    CHECK(prepare_events(display, &fd, 1, &count, &timeout) && count == 1);

    GSource *source = g_source_new(&functions, sizeof(EglSource));
    ((EglSource *)source)->display = display;
    g_source_add_unix_fd(source, fd, G_IO_IN);
    return source;
}

typedef struct {
    GMainLoop *loop;
    int frame, frames;
} App;

static void draw(App *app)
{
    app->frame++;
    glClearColor(app->frame % 256 / 255.0f, 0, 0, 1);
    glClear(GL_COLOR_BUFFER_BIT);
}

static void frame_done(EGLDisplay display, EGLSync fence, void *user)
{
    App *app = user;
    EGLAttrib status;
    GLubyte pixel[4];
    CHECK(eglGetSyncAttrib(display, fence, EGL_SYNC_STATUS, &status) && status == EGL_SIGNALED);
    glReadPixels(0, 0, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, pixel);
    CHECK(pixel[0] == app->frame % 256);

    if (app->frame >= app->frames) {
        g_main_loop_quit(app->loop);
        return;
    }
    draw(app);
    CHECK(rearm(display, fence, NULL)); /* The callback stays set. */
}

static EGLDisplay start_gl(void)
{
    const EGLint wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RED_SIZE, 8, EGL_ALPHA_SIZE, 8, EGL_NONE};
    const EGLint es2[] = {EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE};
    const EGLint size[] = {EGL_WIDTH, 256, EGL_HEIGHT, 256, EGL_NONE};
    EGLConfig config;
    EGLint count;
    EGLDisplay display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    CHECK(eglInitialize(display, NULL, NULL));
    CHECK(eglChooseConfig(display, wanted, &config, 1, &count) && count == 1);
    EGLContext context = eglCreateContext(display, config, EGL_NO_CONTEXT, es2);
    EGLSurface surface = eglCreatePbufferSurface(display, config, size);
    CHECK(context && surface && eglMakeCurrent(display, surface, surface, context));
    return display;
}

int main(int argc, char **argv)
{
    EGLDisplay display = start_gl();
    CHECK(strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_FENCELINE_events"));
    prepare_events = (PFNEGLPREPAREFOREVENTSWAITINTELPROC)eglGetProcAddress("eglPrepareForEventsWaitINTEL");
    dispatch_events = (PFNEGLDISPATCHEVENTSINTELPROC)eglGetProcAddress("eglDispatchEventsINTEL");
    set_sync_callback = (PFNEGLSETSYNCCALLBACKFENCELINEPROC)eglGetProcAddress("eglSetSyncCallbackFENCELINE");
    rearm = (PFNEGLUNSIGNALSYNCEXTPROC)eglGetProcAddress("eglUnsignalSyncEXT");

    App app = {.loop = g_main_loop_new(NULL, FALSE), .frames = argc > 1 ? atoi(argv[1]) : 100};
    GSource *source = egl_source_new(display);
    g_source_attach(source, NULL);

    draw(&app);
    EGLSync fence = eglCreateSync(display, EGL_SYNC_FENCE, NULL);
    CHECK(fence && set_sync_callback(display, fence, frame_done, &app));
    g_main_loop_run(app.loop);
    g_print("%d frames, each checked in its fence's callback\n", app.frame);

    /* The source goes first, since eglTerminate closes its fd. */
    g_source_destroy(source);
    g_source_unref(source);
    g_main_loop_unref(app.loop);
    eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT);
    eglTerminate(display);
    return 0;
}

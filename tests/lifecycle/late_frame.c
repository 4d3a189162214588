/* Exits while a frame is pending and the driver's thread waits for it. Needs held_frames.c preloaded.
 *
 * With "early" the frame ends soon after exit() has begun. With "late" it ends in a handler that runs after Mesa's. */
#define _GNU_SOURCE
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GLES2/gl2.h>
#include <dlfcn.h>
#include <poll.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static EGLDisplay display;
static int fence_fd;
static bool is_late;
static void (*allow_scenes)(int count);

static bool is_signalled(int timeout)
{
    return poll(&(struct pollfd){.fd = fence_fd, .events = POLLIN}, 1, timeout) == 1;
}

static void after_mesa(void)
{
    const bool has_display = eglQueryString(display, EGL_VENDOR) != NULL;
    if (is_late)
        allow_scenes(-1);
    /* Where Mesa has freed the display, this is the time for the driver's thread to trip over that. */
    const int timeout = !is_late ? 0 : has_display ? -1 : 500;
    const bool signalled = is_signalled(timeout);
    eglTerminate(display);
    printf("%s, %s\n", has_display ? "display" : "no display", signalled ? "signalled" : "pending");
}

static void *end_frame(void *unused)
{
    usleep(100000);
    allow_scenes(-1);
    return unused;
}

static void before_mesa(void)
{
    pthread_t thread;
    if (!is_late && pthread_create(&thread, NULL, end_frame, NULL) != 0)
        abort();
}

int main(int count, char **arguments)
{
    is_late = count > 1 && strcmp(arguments[1], "late") == 0;
    allow_scenes = (void (*)(int))dlsym(RTLD_DEFAULT, "allow_scenes");
    atexit(after_mesa);
    display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, NULL, NULL);
    eglInitialize(display, NULL, NULL);
    atexit(before_mesa);
    const EGLint version[] = {EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE};
    if (!eglMakeCurrent(display, NULL, NULL, eglCreateContext(display, NULL, NULL, version)))
        return 1;

    GLuint renderbuffer, framebuffer;
    glGenRenderbuffers(1, &renderbuffer);
    glBindRenderbuffer(GL_RENDERBUFFER, renderbuffer);
    glRenderbufferStorage(GL_RENDERBUFFER, GL_RGBA4, 64, 64);
    glGenFramebuffers(1, &framebuffer);
    glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
    glFramebufferRenderbuffer(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_RENDERBUFFER, renderbuffer);

    allow_scenes(0);
    glClear(GL_COLOR_BUFFER_BIT);
    PFNEGLDUPNATIVEFENCEFDANDROIDPROC dup_fence = (void *)eglGetProcAddress("eglDupNativeFenceFDANDROID");
    fence_fd = dup_fence(display, eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, NULL));
    return fence_fd < 0 || is_signalled(0);
}

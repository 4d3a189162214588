/* Draws for a long time, takes a fence fd, and prints which kernel driver made it and how its status goes. */
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GL/gl.h>
#include <assert.h>
#include <linux/sync_file.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

/* Prints the status, and returns it. */
static int describe(int fd)
{
    struct sync_fence_info fence;
    struct sync_file_info file = {.num_fences = 1, .sync_fence_info = (uintptr_t)&fence};
    assert(ioctl(fd, SYNC_IOC_FILE_INFO, &file) == 0);
    if (file.status == 0)
        printf("pending in %s\n", fence.driver_name);
    else
        puts(file.status == 1 ? "signalled" : "failed");
    return file.status;
}

int main(void)
{
    /* On one processor llvmpipe would start no thread, and finish each frame as it is flushed. */
    assert(setenv("LP_NUM_THREADS", "2", 1) == 0);
    EGLDisplay display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    assert(eglInitialize(display, NULL, NULL) && eglBindAPI(EGL_OPENGL_API));
    EGLConfig config;
    EGLint count;
    const EGLint wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, EGL_OPENGL_BIT, EGL_NONE};
    assert(eglChooseConfig(display, wanted, &config, 1, &count) && count == 1);
    const EGLint size[] = {EGL_WIDTH, 1024, EGL_HEIGHT, 1024, EGL_NONE};
    EGLSurface surface = eglCreatePbufferSurface(display, config, size);
    assert(eglMakeCurrent(display, surface, surface, eglCreateContext(display, config, EGL_NO_CONTEXT, NULL)));
    PFNEGLDUPNATIVEFENCEFDANDROIDPROC dup_fence =
        (PFNEGLDUPNATIVEFENCEFDANDROIDPROC)eglGetProcAddress("eglDupNativeFenceFDANDROID");

    /* Blending keeps the renderer from dropping the rectangles that later ones cover. A fast machine needs more. */
    glEnable(GL_BLEND);
    glBlendFunc(GL_ONE, GL_ONE);
    struct pollfd fence = {.events = POLLIN};
    for (int rectangles = 16; rectangles <= 1024; rectangles *= 4) {
        for (int i = 0; i < rectangles; i++)
            glRecti(-1, -1, 1, 1);
        fence.fd = dup_fence(display, eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, NULL));
        if (describe(fence.fd) == 0)
            break;
    }
    assert(poll(&fence, 1, -1) == 1);
    describe(fence.fd);
    return 0;
}

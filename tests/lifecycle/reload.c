/* Loads libEGL, makes the driver start a thread, and unloads libEGL, many
 * times over. The fds and threads must stay level. Every other round leaves
 * its display initialised, so that the thread is alive during dlclose.
 */
#include <EGL/eglext_fenceline.h>
#include <assert.h>
#include <dirent.h>
#include <dlfcn.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CORE(name) ((__typeof__(&name))dlsym(library, #name))
#define EXTENSION(type, name) ((type)CORE(eglGetProcAddress)(#name))

static int entries(const char *path)
{
    DIR *directory = opendir(path);
    int count = 0;
    while (readdir(directory))
        count++;
    closedir(directory);
    return count;
}

static int holdings(void)
{
    return entries("/proc/self/fd") + entries("/proc/self/task");
}

static void count(EGLDisplay display, EGLSync sync, void *deliveries)
{
    assert(display && sync);
    ++*(int *)deliveries;
}

static void one_round(int terminate)
{
    void *library = dlopen("libEGL.so.1", RTLD_NOW);
    assert(library);
    EGLDisplay display = CORE(eglGetPlatformDisplay)(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    assert(CORE(eglInitialize)(display, NULL, NULL));
    assert(strstr(CORE(eglQueryString)(display, EGL_VENDOR), "Fenceline"));

    const EGLAttrib watching[] = {EGL_SYNC_CONDITION, EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE, EGL_NONE};
    EGLSync sync = CORE(eglCreateSync)(display, EGL_SYNC_METAL_SHARED_EVENT_ANGLE, watching);
    void *event = EXTENSION(PFNEGLCOPYMETALSHAREDEVENTANGLEPROC, eglCopyMetalSharedEventANGLE)(display, sync);
    struct pollfd ready = {.events = POLLIN};
    int deliveries = 0, objects;
    assert(EXTENSION(PFNEGLSETSYNCCALLBACKFENCELINEPROC, eglSetSyncCallbackFENCELINE)(display, sync, count, &deliveries));
    assert(EXTENSION(PFNEGLPREPAREFOREVENTSWAITINTELPROC, eglPrepareForEventsWaitINTEL)(display, &ready.fd, 1, &objects, NULL));
    assert(EXTENSION(PFNEGLSIGNALSHAREDEVENTFENCELINEPROC, eglSignalSharedEventFENCELINE)(event, 1));
    while (!deliveries) {
        assert(poll(&ready, 1, 60000) == 1);
        assert(EXTENSION(PFNEGLDISPATCHEVENTSINTELPROC, eglDispatchEventsINTEL)(display));
    }
    assert(EXTENSION(PFNEGLRELEASESHAREDEVENTFENCELINEPROC, eglReleaseSharedEventFENCELINE)(event));
    assert(CORE(eglDestroySync)(display, sync));
    if (terminate)
        assert(CORE(eglTerminate)(display));
    assert(!dlclose(library));
    assert(!dlopen("libEGL.so.1", RTLD_NOW | RTLD_NOLOAD));
}

int main(int argc, char **argv)
{
    assert(argc == 2);
    int rounds = atoi(argv[1]), level = 0;
    for (int round = 1; round <= rounds; round++) {
        one_round(round % 2 == 0);
        if (round == 2)
            level = holdings();
    }
    /* A thread is listed until a moment after it has been joined. */
    for (int waited = 0; holdings() > level; waited++) {
        assert(waited < 60000);
        poll(NULL, 0, 1);
    }
    printf("%d rounds\n", rounds);
    return 0;
}

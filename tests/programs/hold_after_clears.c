/* Preloaded into a program that finds GL with dlsym and eglGetProcAddress, this holds its context after every clear.
 * A thread ends the holds whenever the program has gone to sleep.
 */
#define _GNU_SOURCE
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <assert.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define MOST_HOLDS 4096
#define EGL(type, name) ((PFN##type##PROC)get_proc_address(#name))

static void *(*get_proc_address)(const char *);
static void (*real_clear)(unsigned);
static void (*real_draw)(unsigned, int, int);

static EGLDisplay display;
static EGLSync syncs[MOST_HOLDS];
static atomic_int started, ended;
static int held_draws;

static int is_asleep(void)
{
    char stat[512] = "";
    FILE *file = fopen("/proc/self/stat", "r");
    assert(file && fread(stat, 1, sizeof stat - 1, file) && !fclose(file));
    return strstr(stat, ") S ") != NULL;
}

static void *end_holds(void *unused)
{
    for (int streak = 0;; usleep(1000)) {
        int known = started;
        streak = ended < known && is_asleep() ? streak + 1 : 0;
        while (streak > 2 && ended < known)
            EGL(EGLDESTROYSYNC, eglDestroySync)(display, syncs[ended++]);
    }
    return unused;
}

static void clear(unsigned mask)
{
    pthread_t thread;
    real_clear(mask);
    if (!display) {
        display = EGL(EGLGETCURRENTDISPLAY, eglGetCurrentDisplay)();
        assert(!pthread_create(&thread, NULL, end_holds, NULL));
    }
    assert(started < MOST_HOLDS);
    EGLSync sync = syncs[started] = EGL(EGLCREATESYNC, eglCreateSync)(display, EGL_SYNC_REUSABLE_KHR, NULL);
    assert(sync && EGL(EGLWAITSYNC, eglWaitSync)(display, sync, 0));
    started++;
}

static void draw(unsigned mode, int first, int count)
{
    real_draw(mode, first, count);
    held_draws += ended < started;
}

__attribute__((destructor)) static void report(void)
{
    fprintf(stderr, "\n%d draws behind a hold\n", held_draws);
}

static void *find(const char *name);

static void *wrap(const char *name, void *real)
{
    if (real && !strcmp(name, "eglGetProcAddress"))
        return get_proc_address = real, find;
    if (real && !strcmp(name, "glClear"))
        return real_clear = real, clear;
    if (real && !strcmp(name, "glDrawArrays"))
        return real_draw = real, draw;
    return real;
}

static void *find(const char *name)
{
    return wrap(name, get_proc_address(name));
}

void *dlsym(void *library, const char *name)
{
    void *(*real)(void *, const char *) = dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.34");
    return wrap(name, real(library, name));
}

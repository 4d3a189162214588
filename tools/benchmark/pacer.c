/* Preloaded into glmark2, this makes it a worker of the benchmark: it draws as many frames as it is asked for on
 * standard input, and answers with the nanoseconds that they took.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static int answers;

__attribute__((constructor)) static void take_standard_output(void)
{
    answers = dup(STDOUT_FILENO);
    dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
}

static long long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

/* glmark2 looks for a key press once in each frame. */
int XPending(void *display)
{
    static int (*real)(void *);
    static long long frames_left = 1, start;
    if (--frames_left == 0) {
        dprintf(answers, "%lld\n", real ? now() - start : 1);
        real = dlsym(RTLD_NEXT, "XPending");
        if (scanf("%lld", &frames_left) != 1)
            _exit(0);
        start = now();
    }
    return real(display);
}

/* Preloaded. Keeps the producer's llvmpipe threads from starting until the consumer hangs up, or for HOLD_MS
 * milliseconds if that is set. Until then every frame that the producer announces is still to be drawn.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

/* Each of those threads starts by naming itself, and has its parent's name until then. */
int pthread_setname_np(pthread_t thread, const char *name)
{
    int (*real)(pthread_t, const char *) = dlsym(RTLD_NEXT, "pthread_setname_np");
    char inherited[16] = "";
    prctl(PR_GET_NAME, inherited);
    if (strcmp(inherited, "producer") == 0 && strncmp(name, "llvmpipe", 8) == 0) {
        const char *limit = getenv("HOLD_MS");
        poll(&(struct pollfd){.fd = STDIN_FILENO}, 1, limit ? atoi(limit) : -1);
    }
    return real(thread, name);
}

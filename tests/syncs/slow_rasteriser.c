/* Preloaded. Holds llvmpipe's threads up in the middle of signalling a fence, as a busy machine can, and counts the
 * fences that are freed meanwhile. It then lets the thread finish, so that the process survives to report them.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

static atomic_int freed_in_use;

int fences_freed_in_use(void)
{
    return freed_in_use;
}

int pthread_cond_broadcast(pthread_cond_t *condition)
{
    int (*real)(pthread_cond_t *) = dlsym(RTLD_NEXT, "pthread_cond_broadcast");
    char name[16] = "";
    prctl(PR_GET_NAME, name);
    if (strncmp(name, "llvmpipe", 8) == 0)
        usleep(5000);
    return real(condition);
}

int pthread_mutex_destroy(pthread_mutex_t *mutex)
{
    if (pthread_mutex_trylock(mutex) != 0) {
        freed_in_use++;
        pthread_mutex_lock(mutex);
    }
    return pthread_mutex_unlock(mutex);
}

/* Preloaded. llvmpipe's thread passes a barrier before each scene and after it, and holds no lock there. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <string.h>
#include <sys/prctl.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
/* How many more scenes may be drawn. Any number, if it is negative. */
static int allowed = -1;

void allow_scenes(int count)
{
    pthread_mutex_lock(&lock);
    allowed = count;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
}

int pthread_barrier_wait(pthread_barrier_t *barrier)
{
    static _Thread_local int is_drawing;
    int (*real)(pthread_barrier_t *) = dlsym(RTLD_NEXT, "pthread_barrier_wait");
    char name[16] = "";
    prctl(PR_GET_NAME, name);
    if (strncmp(name, "llvmpipe", 8) == 0 && (is_drawing = !is_drawing)) {
        pthread_mutex_lock(&lock);
        while (allowed == 0)
            pthread_cond_wait(&changed, &lock);
        allowed -= allowed > 0;
        pthread_mutex_unlock(&lock);
    }
    return real(barrier);
}

/* Preloaded into Chromium, on plain Mesa too. Chromium sets a blob cache once its GPU sandbox is on. Mesa then starts a
 * thread and lowers its priority, and the sandbox kills the process for that system call.
 */
#include <pthread.h>

int pthread_setschedparam(pthread_t, int, const struct sched_param *)
{
    return 0;
}

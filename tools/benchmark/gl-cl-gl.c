/* Usage: gl-cl-gl syncs|finish all|queueing
 *
 * The OpenCL example as a worker of the benchmark. For each count on standard input it runs so many batches of frames,
 * checks their pixels, and answers with the nanoseconds for one frame of each.
 */
#include "../../examples/gl-cl-gl.c"

#include <time.h>

#define BATCH 20

static long long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static void finish_frame(int frame)
{
    draw_picture(frame);
    glFinish();
    clReleaseEvent(invert_picture(NULL));
    CHECK(clFinish(queue) == CL_SUCCESS);
    sum_picture();
}

/* Linked with --wrap=main, in place of the example's. */
int __wrap_main(int argc, char **argv)
{
    CHECK(argc == 3);
    void (*run_frame)(int) = strcmp(argv[1], "syncs") ? finish_frame : queue_frame;
    start("");
    setlinebuf(stdout);
    puts("1");
    for (int batches; scanf("%d", &batches) == 1;) {
        long long begun = now();
        for (int frame = 1; frame <= batches * BATCH; frame++)
            run_frame(frame);
        long long queued = now();
        glFinish();
        long long ended = strcmp(argv[2], "all") ? queued : now();
        check_sums(batches * BATCH);
        memset(sums, 0, BYTES);
        printf("%lld\n", (ended - begun) / BATCH);
    }
    return 0;
}

/* Preloaded in front of one of Mesa's drm-shims, this does the kernel's work for fences, which the shim leaves out.
 *
 * The shim's fd becomes a file of the machine's real render node, which gets the syncobj calls. A submit runs nothing,
 * but ends as on a GPU: its number is written to the context's memory, and its out-fence signals. submits.rs steers it.
 */
#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include <amdgpu_drm.h>
#include <msm_drm.h>
#include <nouveau_drm.h>
#ifdef __aarch64__
#include <drm/etnaviv_drm.h>
#include <drm/panfrost_drm.h>
#include <drm/v3d_drm.h>
#endif

#define NODE "/dev/dri/renderD128"
#define PAGE ((size_t)getpagesize())
#define SECOND 1000000000
#define NO_FENCE (-1)
#define POINTER(address) ((void *)(uintptr_t)(address))

/* A submit that has not ended. */
struct job {
    struct job *next;
    uint32_t queue, seqno;
    /* The sync_file that it ends with, which stays the test's. */
    int fence;
    /* The word in which the GPU tells Mesa how far it is, in a page that is mapped for this job, or NULL. */
    _Atomic uint32_t *progress;
    uint32_t value;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t job_ended = PTHREAD_COND_INITIALIZER;
/* Under the lock. The jobs are oldest first. */
static struct job *jobs;
static uint32_t *noted, noted_count, last_seqno;
static int holding = NO_FENCE;

static _Atomic uint32_t last_queue;
static _Atomic bool refusing, without_timelines, without_timeouts;

static int (*shim_ioctl)(int, unsigned long, ...);
static char driver[16];

static int kernel_ioctl(int fd, unsigned long request, void *argument)
{
    return syscall(SYS_ioctl, fd, request, argument);
}

static int fail(int error)
{
    errno = error;
    return -1;
}

static void note(uint32_t flags)
{
    noted = realloc(noted, (noted_count + 1) * sizeof *noted);
    assert(noted);
    noted[noted_count++] = flags;
}

/* Maps the page that holds `offset` of the shim's memory. */
static void *map(int fd, uint64_t offset)
{
    char *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset - offset % PAGE);
    assert(page != MAP_FAILED);
    return page + offset % PAGE;
}

static void end(struct job *job)
{
    if (job->progress) {
        *job->progress = job->value;
        munmap(POINTER((uintptr_t)job->progress / PAGE * PAGE), PAGE);
    }
    free(job);
}

/* Starts a job, and returns the sync_file that it ends with, or NO_FENCE if it has ended. A queue keeps its order. */
static int start(struct job new)
{
    struct job **last = &jobs, *job = malloc(sizeof *job);
    assert(job);
    *job = new;
    job->fence = holding;
    for (; *last; last = &(*last)->next) {
        if (holding == NO_FENCE && (*last)->queue == job->queue)
            job->fence = (*last)->fence;
    }
    if (job->fence == NO_FENCE) {
        end(job);
        return NO_FENCE;
    }
    *last = job;
    return job->fence;
}

static int put_into_syncobj(int fd, uint32_t syncobj, int fence)
{
    struct drm_syncobj_array signal = {.handles = (uintptr_t)&syncobj, .count_handles = 1};
    struct drm_syncobj_handle import = {
        .handle = syncobj, .flags = DRM_SYNCOBJ_FD_TO_HANDLE_FLAGS_IMPORT_SYNC_FILE, .fd = fence};
    return fence == NO_FENCE ? kernel_ioctl(fd, DRM_IOCTL_SYNCOBJ_SIGNAL, &signal)
                             : kernel_ioctl(fd, DRM_IOCTL_SYNCOBJ_FD_TO_HANDLE, &import);
}

/* A new sync_file for a fence, or -1 and errno. */
static int sync_file_for(int fd, int fence)
{
    if (fence != NO_FENCE)
        return syscall(SYS_fcntl, fence, F_DUPFD_CLOEXEC, 0);
    struct drm_syncobj_create create = {.flags = DRM_SYNCOBJ_CREATE_SIGNALED};
    if (kernel_ioctl(fd, DRM_IOCTL_SYNCOBJ_CREATE, &create))
        return -1;
    struct drm_syncobj_handle export = {
        .handle = create.handle, .flags = DRM_SYNCOBJ_HANDLE_TO_FD_FLAGS_EXPORT_SYNC_FILE};
    int failed = kernel_ioctl(fd, DRM_IOCTL_SYNCOBJ_HANDLE_TO_FD, &export);
    kernel_ioctl(fd, DRM_IOCTL_SYNCOBJ_DESTROY, &(struct drm_syncobj_destroy){.handle = create.handle});
    return failed ? -1 : export.fd;
}

static int submit_to_amdgpu(int fd, union drm_amdgpu_cs *cs)
{
    const uint64_t *chunks = POINTER(cs->in.chunks);
    const struct drm_amdgpu_cs_chunk *by_id[32] = {0};
    uint32_t flags = 0;
    for (uint32_t i = 0; i < cs->in.num_chunks; i++) {
        const struct drm_amdgpu_cs_chunk *chunk = POINTER(chunks[i]);
        assert(chunk->chunk_id < 32);
        by_id[chunk->chunk_id] = chunk;
        flags |= 1u << chunk->chunk_id;
    }
    note(flags);
    if (refusing)
        return fail(ECANCELED);

    assert(by_id[AMDGPU_CHUNK_ID_FENCE]);
    const struct drm_amdgpu_cs_chunk_fence *user_fence = POINTER(by_id[AMDGPU_CHUNK_ID_FENCE]->chunk_data);
    union drm_amdgpu_gem_mmap buffer = {.in.handle = user_fence->handle};
    shim_ioctl(fd, DRM_IOCTL_AMDGPU_GEM_MMAP, &buffer);
    uint32_t seqno = ++last_seqno;
    int fence = start((struct job){.queue = cs->in.ctx_id,
                                   .seqno = seqno,
                                   .progress = map(fd, buffer.out.addr_ptr + user_fence->offset),
                                   .value = seqno});
    cs->out.handle = seqno;

    /* Mesa 26 names its out-fences as points of timelines, all of them point 0. Both kinds begin with the handle. */
    const struct drm_amdgpu_cs_chunk *points = by_id[AMDGPU_CHUNK_ID_SYNCOBJ_TIMELINE_SIGNAL];
    const struct drm_amdgpu_cs_chunk *out = points ? points : by_id[AMDGPU_CHUNK_ID_SYNCOBJ_OUT];
    size_t stride = (points ? sizeof(struct drm_amdgpu_cs_chunk_syncobj) : sizeof(struct drm_amdgpu_cs_chunk_sem)) / 4;
    for (size_t word = 0; out && word < out->length_dw; word += stride) {
        if (put_into_syncobj(fd, ((const uint32_t *)POINTER(out->chunk_data))[word], fence))
            return -1;
    }
    return 0;
}

static int submit_to_msm(int fd, struct drm_msm_gem_submit *submit)
{
    note(submit->flags);
    if (refusing)
        return fail(ECANCELED);

    /* The commands end with one that writes a word: its address, which is also the shim's offset, and its value. */
    const struct drm_msm_gem_submit_cmd *commands = POINTER(submit->cmds), *last = &commands[submit->nr_cmds - 1];
    const struct drm_msm_gem_submit_bo *buffers = POINTER(submit->bos);
    struct drm_msm_gem_info buffer = {.handle = buffers[last->submit_idx].handle};
    shim_ioctl(fd, DRM_IOCTL_MSM_GEM_INFO, &buffer);
    size_t length = last->submit_offset + last->size;
    char *words = mmap(NULL, length, PROT_READ, MAP_SHARED, fd, buffer.offset);
    assert(words != MAP_FAILED);
    struct __attribute__((packed)) {
        uint64_t address;
        uint32_t value;
    } write;
    memcpy(&write, words + length - sizeof write, sizeof write);
    munmap(words, length);

    submit->fence = ++last_seqno;
    int fence = start((struct job){
        .queue = submit->queueid, .seqno = submit->fence, .progress = map(fd, write.address), .value = write.value});
    if (submit->flags & MSM_SUBMIT_FENCE_FD_OUT) {
        submit->fence_fd = sync_file_for(fd, fence);
        return submit->fence_fd == -1 ? -1 : 0;
    }
    return 0;
}

static bool is_running(uint32_t seqno)
{
    for (const struct job *job = jobs; job; job = job->next) {
        if (job->seqno == seqno)
            return true;
    }
    return false;
}

/* A deadline that has passed only asks for the status, and stays as it is. */
static int64_t stretched(int64_t deadline)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return without_timeouts && deadline > now.tv_sec * SECOND + now.tv_nsec ? INT64_MAX : deadline;
}

static int wait_for(uint32_t seqno, int64_t seconds, int64_t nanoseconds)
{
    int64_t time = stretched(seconds < INT64_MAX / SECOND ? seconds * SECOND + nanoseconds : INT64_MAX);
    struct timespec deadline = {time / SECOND, time % SECOND};
    while (is_running(seqno)) {
        if (pthread_cond_clockwait(&job_ended, &lock, CLOCK_MONOTONIC, &deadline))
            return fail(ETIMEDOUT);
    }
    return 0;
}

#ifdef __aarch64__
/* v3d and panfrost name a syncobj for the out-fence. Their flags are noted as etnaviv's would be. */
static int submit_with_syncobj(int fd, uint32_t out_sync, bool waits)
{
    note(waits ? ETNA_SUBMIT_FENCE_FD_IN : 0);
    int fence = start((struct job){.seqno = ++last_seqno});
    return out_sync ? put_into_syncobj(fd, out_sync, fence) : 0;
}

static int submit_to_etnaviv(int fd, struct drm_etnaviv_gem_submit *submit)
{
    note(submit->flags);
    submit->fence = ++last_seqno;
    int fence = start((struct job){.seqno = submit->fence});
    if (submit->flags & ETNA_SUBMIT_FENCE_FD_OUT) {
        submit->fence_fd = sync_file_for(fd, fence);
        return submit->fence_fd == -1 ? -1 : 0;
    }
    return 0;
}

static int board_ioctl(int fd, unsigned long request, void *argument)
{
    unsigned number = _IOC_NR(request) - DRM_COMMAND_BASE;
    const struct drm_v3d_submit_cl *v3d = argument;
    const struct drm_panfrost_submit *panfrost = argument;
    const struct drm_etnaviv_wait_fence *wait = argument;
    if (!strcmp(driver, "v3d") && number == DRM_V3D_SUBMIT_CL)
        return submit_with_syncobj(fd, v3d->out_sync, v3d->in_sync_bcl);
    if (!strcmp(driver, "panfrost") && number == DRM_PANFROST_SUBMIT)
        return submit_with_syncobj(fd, panfrost->out_sync, panfrost->in_sync_count);
    /* Mesa counts cores until one is missing, and the shim answers for any number. */
    if (!strcmp(driver, "etnaviv") && number == DRM_ETNAVIV_GET_PARAM && ((struct drm_etnaviv_param *)argument)->pipe)
        return fail(ENXIO);
    if (!strcmp(driver, "etnaviv") && number == DRM_ETNAVIV_GEM_SUBMIT)
        return submit_to_etnaviv(fd, argument);
    if (!strcmp(driver, "etnaviv") && number == DRM_ETNAVIV_WAIT_FENCE) {
        if (wait->flags & ETNA_WAIT_NONBLOCK)
            return is_running(wait->fence) ? fail(EBUSY) : 0;
        return wait_for(wait->fence, wait->timeout.tv_sec, wait->timeout.tv_nsec);
    }
    return shim_ioctl(fd, request, argument);
}
#endif

/* The numbers of a driver's own calls mean something else to each other driver. */
static int driver_ioctl(int fd, unsigned long request, void *argument)
{
    if (!driver[0])
        shim_ioctl(fd, DRM_IOCTL_VERSION, &(struct drm_version){.name = driver, .name_len = sizeof driver - 1});
    unsigned number = _IOC_NR(request) - DRM_COMMAND_BASE;
    if (!strcmp(driver, "amdgpu")) {
        union drm_amdgpu_ctx *context = argument;
        if (number == DRM_AMDGPU_CS)
            return submit_to_amdgpu(fd, argument);
        if (number == DRM_AMDGPU_CTX && context->in.op == AMDGPU_CTX_OP_ALLOC_CTX) {
            context->out.alloc.ctx_id = ++last_queue;
            return 0;
        }
    } else if (!strcmp(driver, "msm")) {
        const struct drm_msm_wait_fence *wait = argument;
        if (number == DRM_MSM_GEM_SUBMIT)
            return submit_to_msm(fd, argument);
        if (number == DRM_MSM_WAIT_FENCE)
            return wait_for(wait->fence, wait->timeout.tv_sec, wait->timeout.tv_nsec);
        if (number == DRM_MSM_SUBMITQUEUE_NEW)
            ((struct drm_msm_submitqueue *)argument)->id = ++last_queue;
    } else if (!strcmp(driver, "nouveau") && number == DRM_NOUVEAU_GEM_PUSHBUF) {
        note(0);
        if (refusing)
            return fail(ECANCELED);
    }
#ifdef __aarch64__
    return board_ioctl(fd, request, argument);
#else
    return shim_ioctl(fd, request, argument);
#endif
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (!shim_ioctl)
        shim_ioctl = dlsym(RTLD_NEXT, "ioctl");

    unsigned number = _IOC_TYPE(request) == DRM_IOCTL_BASE ? _IOC_NR(request) : 0;
    struct drm_get_cap *capability = argument;
    struct drm_syncobj_wait *wait = argument;
    if (number == _IOC_NR(DRM_IOCTL_SYNCOBJ_WAIT))
        wait->timeout_nsec = stretched(wait->timeout_nsec);
    if ((number >= _IOC_NR(DRM_IOCTL_SYNCOBJ_CREATE) && number <= _IOC_NR(DRM_IOCTL_SYNCOBJ_SIGNAL)) ||
        (number >= _IOC_NR(DRM_IOCTL_SYNCOBJ_TIMELINE_WAIT) && number <= _IOC_NR(DRM_IOCTL_SYNCOBJ_TIMELINE_SIGNAL)))
        return kernel_ioctl(fd, request, argument);
    if (number == _IOC_NR(DRM_IOCTL_GET_CAP) && capability->capability == DRM_CAP_SYNCOBJ_TIMELINE) {
        capability->value = !without_timelines;
        return 0;
    }
    if (number < DRM_COMMAND_BASE || number >= DRM_COMMAND_END)
        return shim_ioctl(fd, request, argument);

    pthread_mutex_lock(&lock);
    int result = driver_ioctl(fd, request, argument);
    pthread_mutex_unlock(&lock);
    return result;
}

int open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);

    int (*shim_open)(const char *, int, ...) = dlsym(RTLD_NEXT, "open");
    int fd = shim_open(path, flags, mode);
    if (fd == -1 || strcmp(path, NODE))
        return fd;
    int real = syscall(SYS_openat, AT_FDCWD, NODE, O_RDWR | O_CLOEXEC);
    if (real == -1) {
        int error = errno;
        close(fd);
        return fail(error);
    }
    dup3(real, fd, flags & O_CLOEXEC);
    close(real);
    return fd;
}

int open64(const char *path, int flags, ...) __attribute__((alias("open")));

/* Moves the flags of the oldest submit that was noted to `flags`. Returns false if there is none. */
bool take_submit(uint32_t *flags)
{
    pthread_mutex_lock(&lock);
    bool found = noted_count;
    if (found) {
        *flags = noted[0];
        memmove(noted, noted + 1, --noted_count * sizeof *noted);
    }
    pthread_mutex_unlock(&lock);
    return found;
}

/* Later submits end with this sync_file, or with NO_FENCE at once. */
void hold_submits(int fence)
{
    pthread_mutex_lock(&lock);
    holding = fence;
    pthread_mutex_unlock(&lock);
}

/* Ends the submits that this sync_file holds. The caller then signals it. */
void end_submits(int fence)
{
    pthread_mutex_lock(&lock);
    if (holding == fence)
        holding = NO_FENCE;
    for (struct job **link = &jobs, *job; (job = *link);) {
        if (job->fence == fence) {
            *link = job->next;
            end(job);
        } else {
            link = &job->next;
        }
    }
    pthread_cond_broadcast(&job_ended);
    pthread_mutex_unlock(&lock);
}

void refuse_submits(void)
{
    refusing = true;
}

void ignore_timeouts(void)
{
    without_timeouts = true;
}

void hide_timelines(void)
{
    without_timelines = true;
}

/* Preloaded into a KMS client, prints one line for each atomic commit: its result, and whether
 * IN_FENCE_FD gave the kernel a sync_file and OUT_FENCE_PTR brought one back.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/sync_file.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <xf86drmMode.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

enum { MAX_PROPERTIES = 64 };

/* What has been added to the request since the last commit. */
static struct {
    uint32_t id;
    uint64_t value;
} added[MAX_PROPERTIES];
static int added_count;

int drmModeAtomicAddProperty(drmModeAtomicReqPtr request, uint32_t object, uint32_t id, uint64_t value)
{
    if (added_count < MAX_PROPERTIES) {
        added[added_count].id = id;
        added[added_count++].value = value;
    }
    return REAL(drmModeAtomicAddProperty)(request, object, id, value);
}

static uint64_t added_value(int device, const char *name, uint64_t otherwise)
{
    for (int i = 0; i < added_count; i++) {
        drmModePropertyPtr property = drmModeGetProperty(device, added[i].id);
        int found = property && strcmp(property->name, name) == 0;
        drmModeFreeProperty(property);
        if (found)
            return added[i].value;
    }
    return otherwise;
}

static const char *describe(int fd)
{
    struct sync_file_info info = {0};
    return ioctl(fd, SYNC_IOC_FILE_INFO, &info) != 0 ? "none" : info.status < 0 ? "failed" : "sync_file";
}

int drmModeAtomicCommit(int device, drmModeAtomicReqPtr request, uint32_t flags, void *user)
{
    int in = (int)added_value(device, "IN_FENCE_FD", (uint64_t)-1);
    const int *out = (const int *)(uintptr_t)added_value(device, "OUT_FENCE_PTR", 0);
    added_count = 0;

    int result = REAL(drmModeAtomicCommit)(device, request, flags, user);
    fprintf(stderr, "commit: result=%d in=%s out=%s\n", result, describe(in), describe(out ? *out : -1));
    return result;
}

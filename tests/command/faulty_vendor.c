/* A libglvnd vendor that goes wrong as VENDOR_FAULT says.
 *
 * Unset, it prints its own path and declines. "crash", "hang" and "exit" happen
 * while it loads. With "sync-crashes", "sync-hangs" and "sync-fails" it
 * is the driver at WRAPPED_VENDOR, but for creating a client sync.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <glvnd/libeglabi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static const char *fault;
static void *(*wrapped_get_proc_address)(const char *name);

static void go_wrong(void)
{
    if (strstr(fault, "crash")) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        abort();
    }
    if (strstr(fault, "exit"))
        _exit(3);
    while (strstr(fault, "hang"))
        pause();
}

static EGLSync create_sync(EGLDisplay display, EGLenum type, const EGLAttrib *attribs)
{
    if (type != EGL_SYNC_CLIENT_EXT)
        return ((PFNEGLCREATESYNCPROC)wrapped_get_proc_address("eglCreateSync"))(display, type, attribs);
    go_wrong();
    return EGL_NO_SYNC;
}

static void *get_proc_address(const char *name)
{
    return strcmp(name, "eglCreateSync") == 0 ? (void *)create_sync : wrapped_get_proc_address(name);
}

EGLBoolean __egl_Main(uint32_t version, const __EGLapiExports *exports, __EGLvendorInfo *vendor,
                      __EGLapiImports *imports)
{
    fault = getenv("VENDOR_FAULT");
    if (!fault) {
        Dl_info self;
        if (dladdr(&fault, &self))
            fprintf(stderr, "loaded %s\n", self.dli_fname);
        return EGL_FALSE;
    }
    if (!strstr(fault, "sync"))
        go_wrong();

    __PFNEGLMAINPROC wrapped = (__PFNEGLMAINPROC)dlsym(dlopen(getenv("WRAPPED_VENDOR"), RTLD_NOW), "__egl_Main");
    if (!wrapped(version, exports, vendor, imports))
        return EGL_FALSE;
    wrapped_get_proc_address = imports->getProcAddress;
    imports->getProcAddress = get_proc_address;
    return EGL_TRUE;
}

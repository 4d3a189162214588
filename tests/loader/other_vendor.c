/* SPDX-License-Identifier: MIT
 *
 * A libglvnd vendor with one device and one display, whose only sync counts the calls that reach it.
 *
 * It stands in for a host that Fenceline cannot use, too: -DDECLINE refuses the handshake, and -DHOLLOW accepts it but
 * fills nothing in.
 */
#include <glvnd/libeglabi.h>
#include <string.h>

#define DISPLAY ((EGLDisplay)0xd15)
#define DEVICE ((EGLDeviceEXT)0xde1)
#define SYNC ((EGLSync)0x5c)

static const __EGLapiExports *glvnd;
static EGLint error = EGL_SUCCESS, calls;
static int unsignal_index = -1;

static EGLBoolean succeed(void)
{
    error = EGL_SUCCESS;
    return EGL_TRUE;
}

static EGLint get_error(void)
{
    EGLint last = error;
    error = EGL_SUCCESS;
    return last;
}

static const char *query_string(void *object, EGLint name)
{
    succeed();
    if (object == NULL)
        return "EGL_EXT_device_base EGL_EXT_platform_device";
    return name == EGL_VENDOR ? "Other" : name == EGL_VERSION ? "1.5" : "EGL_OTHER_vendor";
}

static EGLBoolean query_devices(EGLint room, EGLDeviceEXT *devices, EGLint *count)
{
    *count = devices == NULL || room > 0;
    if (devices != NULL && room > 0)
        devices[0] = DEVICE;
    return succeed();
}

static EGLSync create_sync(void)
{
    succeed();
    return SYNC;
}

/* Fails with an error that Fenceline never gives, so that a test can tell who answered. */
static EGLBoolean use_sync(EGLDisplay display, EGLSync sync)
{
    if (display != DISPLAY || sync != SYNC) {
        error = EGL_BAD_NATIVE_PIXMAP;
        return EGL_FALSE;
    }
    calls++;
    return succeed();
}

static EGLBoolean get_sync_attrib(EGLDisplay display, EGLSync sync, EGLint name, EGLAttrib *value)
{
    (void)name;
    *value = calls;
    return use_sync(display, sync);
}

/* The one dispatch stub of its own. It serves every vendor when this one comes first in the list. */
static EGLBoolean dispatch_unsignal(EGLDisplay display, EGLSync sync, const EGLAttrib *attribs)
{
    glvnd->threadInit();
    __EGLvendorInfo *vendor = glvnd->getVendorFromDisplay(display);
    PFNEGLUNSIGNALSYNCEXTPROC call = vendor ? (PFNEGLUNSIGNALSYNCEXTPROC)glvnd->fetchDispatchEntry(vendor, unsignal_index) : NULL;
    if (call == NULL) {
        glvnd->setEGLError(EGL_BAD_DISPLAY);
        return EGL_FALSE;
    }
    glvnd->setLastVendor(vendor);
    return call(display, sync, attribs);
}

static void *get_proc_address(const char *name)
{
    static const struct {
        const char *name;
        void *function;
    } functions[] = {
        {"eglGetError", get_error},
        {"eglQueryString", query_string},
        {"eglQueryDeviceStringEXT", query_string},
        {"eglQueryDevicesEXT", query_devices},
        {"eglCreateSync", create_sync},
        {"eglCreateSyncKHR", create_sync},
        {"eglGetSyncAttrib", get_sync_attrib},
        {"eglSignalSyncKHR", use_sync},
        {"eglUnsignalSyncEXT", use_sync},
        {"eglClientSignalSyncEXT", use_sync},
        {"eglDestroySync", use_sync},
    };
    for (size_t i = 0; i < sizeof functions / sizeof *functions; i++)
        if (strcmp(name, functions[i].name) == 0)
            return functions[i].function;

    /* libglvnd insists on all of EGL 1.4, whose names have no suffix in capitals. */
    char last = name[strlen(name) - 1];
    int is_core = (last >= 'a' && last <= 'z') || strcmp(name, "eglWaitGL") == 0;
    return strncmp(name, "egl", 3) == 0 && is_core ? succeed : NULL;
}

static EGLDisplay get_platform_display(EGLenum platform, void *native, const EGLAttrib *attribs)
{
    (void)attribs;
    return platform == EGL_PLATFORM_DEVICE_EXT && native == DEVICE ? DISPLAY : EGL_NO_DISPLAY;
}

static EGLBoolean get_supports_api(EGLenum api)
{
    return api == EGL_OPENGL_ES_API;
}

static void *get_dispatch_address(const char *name)
{
    return strcmp(name, "eglUnsignalSyncEXT") == 0 ? dispatch_unsignal : NULL;
}

static void set_dispatch_index(const char *name, int index)
{
    if (strcmp(name, "eglUnsignalSyncEXT") == 0)
        unsignal_index = index;
}

#ifndef DECLINE
#define DECLINE 0
#endif
#ifndef HOLLOW
#define HOLLOW 0
#endif

EGLBoolean __egl_Main(uint32_t version, const __EGLapiExports *exports, __EGLvendorInfo *vendor, __EGLapiImports *imports)
{
    (void)vendor;
    if (DECLINE || EGL_VENDOR_ABI_GET_MAJOR_VERSION(version) != EGL_VENDOR_ABI_MAJOR_VERSION)
        return EGL_FALSE;
    if (HOLLOW)
        return EGL_TRUE;
    glvnd = exports;
    imports->getPlatformDisplay = get_platform_display;
    imports->getSupportsAPI = get_supports_api;
    imports->getProcAddress = get_proc_address;
    imports->getDispatchAddress = get_dispatch_address;
    imports->setDispatchIndex = set_dispatch_index;
    return EGL_TRUE;
}

/* An EGL vendor that does nothing, so that a call through it costs only what libglvnd costs. */
#include <glvnd/libeglabi.h>
#include <string.h>

static const __EGLapiExports *glvnd;
static int display;

static EGLDisplay get_display(EGLenum platform, void *native, const EGLAttrib *attribs)
{
    (void)platform, (void)native, (void)attribs;
    return &display;
}

static EGLBoolean supports_api(EGLenum api)
{
    (void)api;
    return EGL_TRUE;
}

/* Stands for any function: true, a handle that is not null, or a wait that did not fail. */
static intptr_t succeed(void)
{
    return 1;
}

static intptr_t satisfied(void)
{
    return EGL_CONDITION_SATISFIED;
}

static const char *no_string(void)
{
    return "";
}

/* The least that a vendor's dispatch stub has to do. */
static intptr_t stub(void)
{
    glvnd->threadInit();
    glvnd->setEGLError(EGL_SUCCESS);
    return 1;
}

static void *get_proc_address(const char *name)
{
    if (strcmp(name, "eglQueryString") == 0)
        return (void *)no_string;
    return strcmp(name, "eglClientWaitSync") == 0 ? (void *)satisfied : (void *)succeed;
}

static void *get_dispatch_address(const char *name)
{
    (void)name;
    return (void *)stub;
}

static void set_dispatch_index(const char *name, int index)
{
    (void)name, (void)index;
}

EGLBoolean __egl_Main(uint32_t version, const __EGLapiExports *exports, __EGLvendorInfo *vendor,
                      __EGLapiImports *imports)
{
    (void)version, (void)vendor;
    glvnd = exports;
    imports->getPlatformDisplay = get_display;
    imports->getSupportsAPI = supports_api;
    imports->getProcAddress = get_proc_address;
    imports->getDispatchAddress = get_dispatch_address;
    imports->setDispatchIndex = set_dispatch_index;
    return EGL_TRUE;
}

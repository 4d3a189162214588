/* Usage: reloaded api|callback|labels|context|display|second main|thread LIBRARY
 *
 * Changes one piece of EGL's state, unloads libEGL and loads it again, and checks that the state is new. With "thread",
 * another thread than the one that has the state is the first to use each libEGL. With -DPLUGIN, this is the plugin.
 * LIBRARY is that plugin, or for "second" a copy of libEGL.
 */
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <assert.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

static int messages;
static EGLLabelKHR thread_label, object_label;

void on_message(EGLenum error, const char *command, EGLint type, EGLLabelKHR thread, EGLLabelKHR object, const char *text)
{
    (void)error, (void)command, (void)type, (void)text;
    messages++;
    thread_label = thread;
    object_label = object;
}

#ifndef PLUGIN
#define CORE(name) ((__typeof__(&name))dlsym(library, #name))
#define EXTENSION(type, name) ((type)CORE(eglGetProcAddress)(#name))
#define CONTROL EXTENSION(PFNEGLDEBUGMESSAGECONTROLKHRPROC, eglDebugMessageControlKHR)
#define LABEL EXTENSION(PFNEGLLABELOBJECTKHRPROC, eglLabelObjectKHR)

static void *library;
static EGLDisplay display;
static int from_thread;

static void *open_display(void *unused)
{
    library = dlopen("libEGL.so.1", RTLD_NOW);
    assert(library);
    display = CORE(eglGetPlatformDisplay)(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    assert(CORE(eglInitialize)(display, NULL, NULL));
    return unused;
}

static void load(void)
{
    pthread_t thread;
    if (from_thread)
        assert(!pthread_create(&thread, NULL, open_display, NULL) && !pthread_join(thread, NULL));
    else
        open_display(NULL);
}

static void reload(void)
{
    assert(CORE(eglTerminate)(display));
    assert(!dlclose(library) && !dlopen("libEGL.so.1", RTLD_NOW | RTLD_NOLOAD));
    load();
}

static EGLContext create_context(void)
{
    const EGLint version[] = {EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE};
    EGLContext context = CORE(eglCreateContext)(display, EGL_NO_CONFIG_KHR, EGL_NO_CONTEXT, version);
    assert(context);
    return context;
}

static EGLenum api_of_context(EGLenum api)
{
    EGLint type;
    assert(CORE(eglBindAPI)(api));
    assert(CORE(eglQueryContext)(display, create_context(), EGL_CONTEXT_CLIENT_TYPE, &type));
    return type;
}

static void api(void)
{
    const EGLenum apis[] = {EGL_OPENGL_API, EGL_OPENGL_ES_API, EGL_OPENGL_API, EGL_OPENGL_API};
    for (int round = 0; round < 4; round++) {
        if (round)
            reload();
        assert(api_of_context(apis[round]) == apis[round]);
    }
}

/* The first error is always Mesa's, and the second is Fenceline's where that serves. */
static void make_errors(void)
{
    assert(!CORE(eglDestroyImage)(display, (EGLImage)8) && CORE(eglGetError)() == EGL_BAD_PARAMETER);
    assert(!CORE(eglDestroySync)(display, (EGLSync)8) && CORE(eglGetError)() == EGL_BAD_PARAMETER);
}

static void callback(const char *path)
{
    const EGLAttrib no_errors[] = {EGL_DEBUG_MSG_ERROR_KHR, EGL_FALSE, EGL_NONE};
    void *plugin = dlopen(path, RTLD_NOW);
    assert(plugin && CONTROL((EGLDEBUGPROCKHR)dlsym(plugin, "on_message"), NULL) == EGL_SUCCESS);
    assert(!dlclose(plugin) && !dlopen(path, RTLD_NOW | RTLD_NOLOAD));
    reload();
    make_errors();

    assert(CONTROL(on_message, no_errors) == EGL_SUCCESS);
    reload();
    assert(CONTROL(on_message, NULL) == EGL_SUCCESS);
    make_errors();
    assert(messages == 2);
}

static void labels(void)
{
    assert(LABEL(NULL, EGL_OBJECT_THREAD_KHR, NULL, &messages) == EGL_SUCCESS);
    assert(LABEL(display, EGL_OBJECT_DISPLAY_KHR, display, &messages) == EGL_SUCCESS);
    reload();
    assert(CONTROL(on_message, NULL) == EGL_SUCCESS);
    assert(!CORE(eglCreateContext)(display, (EGLConfig)8, EGL_NO_CONTEXT, NULL));
    assert(messages == 1 && !thread_label && !object_label);
    assert(!CORE(eglCreateSync)(display, EGL_SYNC_FENCE, NULL));
    assert(messages == 2 && !thread_label && !object_label);

    assert(LABEL(NULL, EGL_OBJECT_THREAD_KHR, NULL, &library) == EGL_SUCCESS);
    assert(LABEL(display, EGL_OBJECT_DISPLAY_KHR, display, &display) == EGL_SUCCESS);
    open_display(NULL);
    assert(!CORE(eglCreateSync)(display, EGL_SYNC_FENCE, NULL));
    assert(thread_label == &library && object_label == &display);
}

static void context(void)
{
    assert(CORE(eglMakeCurrent)(display, EGL_NO_SURFACE, EGL_NO_SURFACE, create_context()));
    reload();
    EGLContext next = create_context();
    assert(!CORE(eglCreateSync)(display, EGL_SYNC_FENCE, NULL) && CORE(eglGetError)() == EGL_BAD_MATCH);
    assert(CORE(eglMakeCurrent)(display, EGL_NO_SURFACE, EGL_NO_SURFACE, next));
    create_context();
    assert(CORE(eglCreateSync)(display, EGL_SYNC_FENCE, NULL));
}

static void left_initialized(void)
{
    EGLint value;
    EGLContext old = create_context();
    EGLSync sync = EXTENSION(PFNEGLCREATESYNCKHRPROC, eglCreateSyncKHR)(display, EGL_SYNC_REUSABLE_KHR, NULL);
    assert(sync && !dlclose(library) && (library = dlopen("libEGL.so.1", RTLD_NOW)));
    display = CORE(eglGetPlatformDisplay)(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    assert(!CORE(eglQueryString)(display, EGL_VENDOR) && CORE(eglGetError)() == EGL_NOT_INITIALIZED);
    load();
    assert(!CORE(eglQueryContext)(display, old, EGL_CONFIG_ID, &value) && !CORE(eglDestroySync)(display, sync));
    EGLContext next = create_context();
    load();
    assert(CORE(eglQueryContext)(display, next, EGL_CONFIG_ID, &value));
}

static void second(const char *path)
{
    EGLint value;
    EGLContext context = create_context();
    void *first = library;
    assert((library = dlopen(path, RTLD_NOW)) && library != first);
    assert(CORE(eglGetPlatformDisplay)(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL) == display);
    library = first;
    assert(CORE(eglQueryContext)(display, context, EGL_CONFIG_ID, &value));
}

int main(int argc, char **argv)
{
    assert(argc == 4);
    from_thread = !strcmp(argv[2], "thread");
    load();
    if (!strcmp(argv[1], "api"))
        api();
    else if (!strcmp(argv[1], "callback"))
        callback(argv[3]);
    else if (!strcmp(argv[1], "labels"))
        labels();
    else if (!strcmp(argv[1], "display"))
        left_initialized();
    else if (!strcmp(argv[1], "second"))
        second(argv[3]);
    else
        context();
    puts(CORE(eglQueryString)(display, EGL_VENDOR));
    return 0;
}
#endif

/* Usage: cancel frame|blocked|looping|swap|pending
 *
 * Cancels threads that are in EGL calls, and prints the vendor if the process lives and each thread ends as cancelled.
 */
#define _GNU_SOURCE
#include <EGL/eglext_fenceline.h>
#include <GLES2/gl2.h>
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define CALL(type, name) ((PFN##type##PROC)eglGetProcAddress(#name))
/* Calls that go straight to Mesa are Mesa's to answer for. */
#define UNCANCELLED(statements)                               \
    do {                                                      \
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL); \
        statements;                                           \
        pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);  \
    } while (0)

static EGLDisplay display;
static EGLSync reusable, frame;
static atomic_int waiter, cleanups, callbacks, steps;

static void open_display(void)
{
    display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    assert(eglInitialize(display, NULL, NULL));
}

static void make_context(EGLint side)
{
    EGLint count;
    EGLConfig config;
    EGLSurface surface;
    const EGLint wanted[] = {EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT, EGL_NONE};
    const EGLint size[] = {EGL_WIDTH, side, EGL_HEIGHT, side, EGL_NONE};
    const EGLint version[] = {EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE};
    UNCANCELLED(assert(eglChooseConfig(display, wanted, &config, 1, &count) && count);
                assert((surface = eglCreatePbufferSurface(display, config, size))));
    assert(eglMakeCurrent(display, surface, surface, eglCreateContext(display, config, EGL_NO_CONTEXT, version)));
}

static void count(void *counter)
{
    ++*(atomic_int *)counter;
}

static void *life(void *body)
{
    pthread_cleanup_push(count, &cleanups);
    waiter = gettid();
    ((void (*)(void))body)();
    pthread_cleanup_pop(0);
    return NULL;
}

static pthread_t start(void (*body)(void))
{
    pthread_t thread;
    waiter = cleanups = 0;
    assert(!pthread_create(&thread, NULL, life, body));
    return thread;
}

static void expect_cancelled(pthread_t thread)
{
    void *result;
    assert(!pthread_join(thread, &result) && result == PTHREAD_CANCELED && cleanups == 1);
}

static void await_sleep(void)
{
    for (int streak = 0; streak < 4; usleep(1000)) {
        char path[64], state = 0;
        snprintf(path, sizeof path, "/proc/self/task/%d/stat", waiter);
        FILE *stat = fopen(path, "r");
        streak = stat && fscanf(stat, "%*d (%*[^)]) %c", &state) == 1 && state == 'S' ? streak + 1 : 0;
        if (stat)
            fclose(stat);
    }
}

static void wait_for_ever(void)
{
    eglClientWaitSync(display, reusable, 0, EGL_FOREVER);
    pthread_testcancel();
}

static void wait_again_and_again(void)
{
    for (;;)
        CALL(EGLCLIENTWAITSYNCKHR, eglClientWaitSyncKHR)(display, reusable, 0, 50000000);
}

static void cancel_waiter(void (*body)(void))
{
    reusable = CALL(EGLCREATESYNCKHR, eglCreateSyncKHR)(display, EGL_SYNC_REUSABLE_KHR, NULL);
    pthread_t thread = start(body);
    await_sleep();
    assert(!pthread_cancel(thread));
    if (body == wait_for_ever)
        assert(CALL(EGLSIGNALSYNCKHR, eglSignalSyncKHR)(display, reusable, EGL_SIGNALED_KHR));
    expect_cancelled(thread);
}

static void on_message(EGLenum error, const char *command, EGLint type, EGLLabelKHR a, EGLLabelKHR b, const char *text)
{
    (void)error, (void)command, (void)type, (void)a, (void)b, (void)text;
    pthread_testcancel();
    callbacks++;
}

static void on_signal(EGLDisplay from, EGLSync sync, void *unused)
{
    (void)from, (void)sync, (void)unused;
    pthread_testcancel();
    callbacks++;
}

/* The debug callback stands for the window system, as a cancellation point inside Mesa's swap. */
static void swap(void)
{
    CALL(EGLDEBUGMESSAGECONTROLKHR, eglDebugMessageControlKHR)(on_message, NULL);
    pthread_cancel(pthread_self());
    eglSwapBuffers(display, EGL_NO_SURFACE);
}

static void draw(void)
{
    UNCANCELLED(glClear(GL_COLOR_BUFFER_BIT));
}

static void close_fd(int fd)
{
    UNCANCELLED(assert(!close(fd)));
}

static void use_sync(EGLenum type)
{
    EGLAttrib status = EGL_UNSIGNALED;
    const char *extensions = eglQueryString(display, EGL_EXTENSIONS);
    draw();
    EGLSync sync = eglCreateSync(display, type, NULL);
    assert(sync && eglWaitSync(display, sync, 0));
    if (type == EGL_SYNC_NATIVE_FENCE_ANDROID) {
        int fd = CALL(EGLDUPNATIVEFENCEFDANDROID, eglDupNativeFenceFDANDROID)(display, sync);
        const EGLAttrib import[] = {EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fd, EGL_NONE};
        assert(fd >= 0 && eglDestroySync(display, sync));
        assert((sync = eglCreateSync(display, type, import)) && eglWaitSync(display, sync, 0));
    }
    if (strstr(extensions, "EGL_FENCELINE_drm_syncobj"))
        close_fd(CALL(EGLDUPSYNCOBJFENCELINE, eglDupSyncobjFENCELINE)(display, sync));
    int before = callbacks;
    assert(CALL(EGLSETSYNCCALLBACKFENCELINE, eglSetSyncCallbackFENCELINE)(display, sync, on_signal, NULL));
    while (status != EGL_SIGNALED || callbacks == before) {
        assert(eglGetSyncAttrib(display, sync, EGL_SYNC_STATUS, &status));
        assert(CALL(EGLDISPATCHEVENTSINTEL, eglDispatchEventsINTEL)(display));
    }
    assert(eglDestroySync(display, sync));
}

/* With a cancellation pending, the first cancellation point that a call reaches would act. */
static void call_everything(void)
{
    pthread_cancel(pthread_self());
    EGLAttrib value;
    /* libglvnd reads its manifests in the first call. */
    UNCANCELLED(eglQueryString(EGL_NO_DISPLAY, EGL_EXTENSIONS));
    open_display();
    make_context(1024);

    use_sync(EGL_SYNC_FENCE);
    use_sync(EGL_SYNC_METAL_SHARED_EVENT_ANGLE);
    if (strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_ANDROID_native_fence_sync"))
        use_sync(EGL_SYNC_NATIVE_FENCE_ANDROID);
    void *event = CALL(EGLCREATESHAREDEVENTFENCELINE, eglCreateSharedEventFENCELINE)(display, -1);
    close_fd(CALL(EGLDUPSHAREDEVENTFDFENCELINE, eglDupSharedEventFdFENCELINE)(event));
    assert(CALL(EGLSIGNALSHAREDEVENTFENCELINE, eglSignalSharedEventFENCELINE)(event, 1));
    assert(CALL(EGLRELEASESHAREDEVENTFENCELINE, eglReleaseSharedEventFENCELINE)(event));

    int before = callbacks;
    assert(CALL(EGLDEBUGMESSAGECONTROLKHR, eglDebugMessageControlKHR)(on_message, NULL) == EGL_SUCCESS);
    assert(!eglGetSyncAttrib(display, (EGLSync)8, EGL_SYNC_STATUS, &value) && !eglDestroyContext(display, NULL));
    assert(callbacks == before + 2);
    assert(eglDestroySurface(display, eglGetCurrentSurface(EGL_DRAW)));
    assert(eglDestroyContext(display, eglGetCurrentContext()));
    assert(eglReleaseThread() && eglTerminate(display));
    steps++;
    pthread_testcancel();
}

static void compile(GLuint program, GLenum stage, const char *text)
{
    GLuint shader = glCreateShader(stage);
    glShaderSource(shader, 1, &text, NULL);
    glCompileShader(shader);
    glAttachShader(program, shader);
}

static void fence_long_frame(void)
{
    const GLfloat corners[] = {-1, -1, 3, -1, -1, 3};
    make_context(256);
    GLuint program = glCreateProgram();
    compile(program, GL_VERTEX_SHADER, "attribute vec4 corner; void main() { gl_Position = corner; }");
    compile(program, GL_FRAGMENT_SHADER,
            "precision highp float; void main() { vec4 v = gl_FragCoord;"
            "for (int i = 0; i < 30000; i++) v = sin(v) + 1.0; gl_FragColor = v; }");
    glLinkProgram(program);
    glUseProgram(program);
    glVertexAttribPointer(0, 2, GL_FLOAT, GL_FALSE, 0, corners);
    glEnableVertexAttribArray(0);
    glViewport(0, 0, 24, 24);
    glDrawArrays(GL_TRIANGLES, 0, 3);
    assert(!glGetError() && (frame = eglCreateSync(display, EGL_SYNC_FENCE, NULL)));
    glFlush();
}

/* The frame may have ended before the cancellation comes. */
static void wait_for_frame(void)
{
    eglClientWaitSync(display, frame, 0, EGL_FOREVER);
    pause();
}

static void wait_for_event(void)
{
    void *event = CALL(EGLCREATESHAREDEVENTFENCELINE, eglCreateSharedEventFENCELINE)(display, -1);
    pthread_cancel(pthread_self());
    CALL(EGLWAITSHAREDEVENTFENCELINE, eglWaitSharedEventFENCELINE)(event, 1, 1000000);
}

int main(int argc, char **argv)
{
    assert(argc == 2);
    if (!strcmp(argv[1], "pending")) {
        expect_cancelled(start(call_everything));
        assert(steps == 1);
    }
    open_display();
    printf("%s\n", eglQueryString(display, EGL_VENDOR));
    fflush(stdout);
    if (!strcmp(argv[1], "pending")) {
        expect_cancelled(start(wait_for_event));
        cancel_waiter(wait_for_ever);
        assert(eglTerminate(display));
    } else if (!strcmp(argv[1], "frame")) {
        fence_long_frame();
        cancel_waiter(wait_for_frame);
    } else if (!strcmp(argv[1], "swap")) {
        expect_cancelled(start(swap));
        assert(!callbacks);
    } else {
        cancel_waiter(strcmp(argv[1], "blocked") ? wait_again_and_again : wait_for_ever);
    }
    /* Mesa keeps the locks of a thread that was cancelled inside it. */
    _exit(0);
}

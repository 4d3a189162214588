/* SPDX-License-Identifier: MIT
 *
 * Renders frames off screen with one fence for all of them: EGL_EXT_sync_reuse
 * rearms it after each frame. Checks every frame, and prints what it used.
 *
 *     cc try.c $(pkg-config --cflags --libs fenceline glesv2)
 */
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GLES2/gl2.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { SIZE = 256, FRAMES = 120 };

static void require(int condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "try: could not %s (EGL error %#x)\n", what, (unsigned)eglGetError());
    exit(EXIT_FAILURE);
}

/* Fenceline tells which driver, timeline and fence source it chose through EGL_KHR_debug. */
static void on_message(EGLenum error, const char *command, EGLint type, EGLLabelKHR thread, EGLLabelKHR object,
                       const char *message)
{
    (void)error, (void)command, (void)type, (void)thread, (void)object;
    static const char prefix[] = "fenceline: ";
    if (message && strncmp(message, prefix, strlen(prefix)) == 0)
        printf("Syncs:     %s\n", message + strlen(prefix));
}

static EGLDisplay open_display(void)
{
    PFNEGLDEBUGMESSAGECONTROLKHRPROC control_messages =
        (PFNEGLDEBUGMESSAGECONTROLKHRPROC)eglGetProcAddress("eglDebugMessageControlKHR");
    require(control_messages != NULL, "find EGL_KHR_debug");
    control_messages(on_message, (EGLAttrib[]){EGL_DEBUG_MSG_INFO_KHR, EGL_TRUE, EGL_NONE});

    EGLDisplay display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    require(eglInitialize(display, NULL, NULL), "initialise the surfaceless display");
    return display;
}

static void make_context(EGLDisplay display)
{
    const EGLint wanted[] = {
        EGL_SURFACE_TYPE, EGL_PBUFFER_BIT, EGL_RENDERABLE_TYPE, EGL_OPENGL_ES2_BIT,
        EGL_RED_SIZE, 8, EGL_ALPHA_SIZE, 8, EGL_NONE,
    };
    EGLConfig config;
    EGLint count;
    require(eglChooseConfig(display, wanted, &config, 1, &count) && count == 1, "find a config");

    EGLSurface surface =
        eglCreatePbufferSurface(display, config, (EGLint[]){EGL_WIDTH, SIZE, EGL_HEIGHT, SIZE, EGL_NONE});
    EGLContext context =
        eglCreateContext(display, config, EGL_NO_CONTEXT, (EGLint[]){EGL_CONTEXT_MAJOR_VERSION, 2, EGL_NONE});
    require(surface && context && eglMakeCurrent(display, surface, surface, context), "make a context");
}

static void attach_shader(GLuint program, GLenum stage, const char *source)
{
    GLuint shader = glCreateShader(stage);
    glShaderSource(shader, 1, &source, NULL);
    glCompileShader(shader);
    glAttachShader(program, shader);
    glDeleteShader(shader);
}

/* Sets up a spinning triangle whose red is the frame's number. Returns where that number goes. */
static GLint make_scene(void)
{
    GLuint program = glCreateProgram();
    attach_shader(program, GL_VERTEX_SHADER,
                  "attribute float corner; uniform float frame; varying float red;"
                  "void main() {"
                  "    float angle = radians(corner * 120.0 + frame * 3.0);"
                  "    gl_Position = vec4(cos(angle), sin(angle), 0.0, 1.0);"
                  "    red = frame / 255.0;"
                  "}");
    attach_shader(program, GL_FRAGMENT_SHADER,
                  "varying mediump float red; void main() { gl_FragColor = vec4(red, 0.5, 1.0, 1.0); }");
    glBindAttribLocation(program, 0, "corner");
    glLinkProgram(program);
    glUseProgram(program);
    require(glGetError() == GL_NO_ERROR, "build the shaders");

    static const GLfloat corners[] = {0, 1, 2};
    glVertexAttribPointer(0, 1, GL_FLOAT, GL_FALSE, 0, corners);
    glEnableVertexAttribArray(0);
    return glGetUniformLocation(program, "frame");
}

/* Exports the fence of one more frame, and waits for it as another process would. */
static void try_fence_fd(EGLDisplay display)
{
    if (!strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_ANDROID_native_fence_sync")) {
        puts("No device here makes fence fds. For sockets that stand in for them: FENCELINE_FENCES=socket tools/try");
        return;
    }
    PFNEGLDUPNATIVEFENCEFDANDROIDPROC export_fd =
        (PFNEGLDUPNATIVEFENCEFDANDROIDPROC)eglGetProcAddress("eglDupNativeFenceFDANDROID");
    glDrawArrays(GL_TRIANGLES, 0, 3);
    EGLSync fence = eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, NULL);
    int fd = export_fd(display, fence);
    require(fd >= 0, "export a fence fd");
    require(poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, -1) == 1, "poll the fence fd");
    puts("Exported a frame's fence as an fd, and polled it until it signalled.");
    close(fd);
    eglDestroySync(display, fence);
}

int main(void)
{
    EGLDisplay display = open_display();
    make_context(display);
    printf("Vendor:    %s\n", eglQueryString(display, EGL_VENDOR));
    printf("Renderer:  %s\n", glGetString(GL_RENDERER));
    printf("API:       %s\n", glGetString(GL_VERSION));

    require(strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_EXT_sync_reuse") != NULL, "find EGL_EXT_sync_reuse");
    PFNEGLUNSIGNALSYNCEXTPROC rearm = (PFNEGLUNSIGNALSYNCEXTPROC)eglGetProcAddress("eglUnsignalSyncEXT");

    /* Created signalled, the fence waits for nothing yet, so the first frame is like every other. */
    EGLSync fence = eglCreateSync(display, EGL_SYNC_FENCE, (EGLAttrib[]){EGL_SYNC_STATUS, EGL_SIGNALED, EGL_NONE});
    require(fence != EGL_NO_SYNC, "create a signalled fence");

    GLint frame_uniform = make_scene();
    for (int frame = 1; frame <= FRAMES; frame++) {
        glClear(GL_COLOR_BUFFER_BIT);
        glUniform1f(frame_uniform, (GLfloat)frame);
        glDrawArrays(GL_TRIANGLES, 0, 3);

        require(rearm(display, fence, NULL), "rearm the fence");
        require(eglClientWaitSync(display, fence, 0, EGL_FOREVER) == EGL_CONDITION_SATISFIED, "wait for the frame");

        GLubyte centre[4];
        glReadPixels(SIZE / 2, SIZE / 2, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, centre);
        require(centre[0] == frame, "find the frame's colour in its pixels");
    }
    printf("Rendered and checked %d frames of %dx%d, with one fence rearmed for each.\n", FRAMES, SIZE, SIZE);
    try_fence_fd(display);

    eglDestroySync(display, fence);
    eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT);
    eglTerminate(display);
    return EXIT_SUCCESS;
}

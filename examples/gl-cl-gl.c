/* SPDX-License-Identifier: MIT
 *
 * In each frame GL draws a picture, an OpenCL kernel inverts it, and GL folds
 * the mirrored result into a checksum for each pixel. Every hand-over is a
 * sync, so the thread queues all the frames and waits only once, at the end.
 * Pixels pass through persistently mapped buffers, since glReadPixels and
 * glMapBufferRange would wait for the drawing.
 *
 *   cc gl-cl-gl.c -o gl-cl-gl $(pkg-config --cflags --libs fenceline glesv2 OpenCL)
 *   fenceline run ./gl-cl-gl [ROUNDS [PLATFORM]]
 */
#define CL_TARGET_OPENCL_VERSION 120
#include <CL/cl.h>
#include <CL/cl_egl.h>
#include <EGL/eglext_fenceline.h>
#include <GLES3/gl31.h>
#include <GLES2/gl2ext.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SIDE 64
#define PIXELS (SIDE * SIDE)
#define BYTES (PIXELS * sizeof(GLuint))
#define TEXT(x) #x
#define GLSL(source) "#version 310 es\nprecision highp float; precision highp int;\n" TEXT(source)

#define CHECK(condition)                                                    \
    do {                                                                    \
        if (!(condition)) {                                                 \
            fprintf(stderr, "line %d: %s failed\n", __LINE__, #condition);  \
            exit(1);                                                        \
        }                                                                   \
    } while (0)

static const char *cover = GLSL(void main() {
    gl_Position = vec4(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0, 0.0, 1.0);
});

static const char *draw = GLSL(
    layout(std430, binding = 0) writeonly buffer Drawn { uint drawn[]; };
    layout(location = 0) uniform int frame;
    void main() {
        int i = int(gl_FragCoord.y) * SIDE + int(gl_FragCoord.x);
        drawn[i] = uint(frame) * uint(PIXELS) + uint(i);
    });

static const char *invert = "kernel void invert(global uint *pixels) { pixels[get_global_id(0)] ^= ~0u; }";

static const char *mirror = GLSL(
    layout(std430, binding = 1) readonly buffer Inverted { uint inverted[]; };
    layout(std430, binding = 2) buffer Sums { uint sums[]; };
    void main() {
        int i = int(gl_FragCoord.y) * SIDE + int(gl_FragCoord.x);
        sums[i] = 31u * sums[i] + inverted[PIXELS - 1 - i];
    });

static EGLDisplay display;
static GLuint draw_program, mirror_program, *drawn, *inverted, *sums;
static cl_context context;
static cl_command_queue queue;
static cl_kernel kernel;
static cl_mem cl_pixels;
static cl_event (*event_from_sync)(cl_context, CLeglSyncKHR, CLeglDisplayKHR, cl_int *);

static void start_egl(void)
{
    display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    CHECK(eglInitialize(display, NULL, NULL));
    const EGLint es3[] = {EGL_CONTEXT_MAJOR_VERSION, 3, EGL_CONTEXT_MINOR_VERSION, 1, EGL_NONE};
    EGLContext gl = eglCreateContext(display, EGL_NO_CONFIG_KHR, EGL_NO_CONTEXT, es3);
    CHECK(gl && eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, gl));
    CHECK(strstr((const char *)glGetString(GL_EXTENSIONS), "GL_EXT_buffer_storage"));

    /* The shaders write to buffers, so the framebuffer needs only a size. */
    GLuint framebuffer;
    glGenFramebuffers(1, &framebuffer);
    glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
    glFramebufferParameteri(GL_FRAMEBUFFER, GL_FRAMEBUFFER_DEFAULT_WIDTH, SIDE);
    glFramebufferParameteri(GL_FRAMEBUFFER, GL_FRAMEBUFFER_DEFAULT_HEIGHT, SIDE);
    glViewport(0, 0, SIDE, SIDE);
}

static GLuint link_program(const char *fragment)
{
    GLuint program = glCreateProgram();
    for (int i = 0; i < 2; i++) {
        GLuint shader = glCreateShader(i ? GL_FRAGMENT_SHADER : GL_VERTEX_SHADER);
        glShaderSource(shader, 1, i ? &fragment : &cover, NULL);
        glCompileShader(shader);
        glAttachShader(program, shader);
        glDeleteShader(shader);
    }
    GLint linked;
    glLinkProgram(program);
    glGetProgramiv(program, GL_LINK_STATUS, &linked);
    CHECK(linked);
    return program;
}

static GLuint *map_buffer(GLuint binding)
{
    const GLbitfield flags = GL_MAP_READ_BIT | GL_MAP_WRITE_BIT | GL_MAP_PERSISTENT_BIT_EXT | GL_MAP_COHERENT_BIT_EXT;
    PFNGLBUFFERSTORAGEEXTPROC storage = (PFNGLBUFFERSTORAGEEXTPROC)eglGetProcAddress("glBufferStorageEXT");
    GLuint buffer;
    glGenBuffers(1, &buffer);
    glBindBufferBase(GL_SHADER_STORAGE_BUFFER, binding, buffer);
    storage(GL_SHADER_STORAGE_BUFFER, BYTES, NULL, flags);
    GLuint *pixels = glMapBufferRange(GL_SHADER_STORAGE_BUFFER, 0, BYTES, flags);
    CHECK(pixels);
    return memset(pixels, 0, BYTES);
}

/* The first platform that has a device and whose name contains `wanted`. */
static cl_platform_id find_platform(const char *wanted, cl_device_id *device)
{
    cl_platform_id platforms[16];
    cl_uint count;
    CHECK(clGetPlatformIDs(16, platforms, &count) == CL_SUCCESS);
    for (cl_uint i = 0; i < count && i < 16; i++) {
        char name[256] = "";
        clGetPlatformInfo(platforms[i], CL_PLATFORM_NAME, sizeof name, name, NULL);
        if (strstr(name, wanted) && clGetDeviceIDs(platforms[i], CL_DEVICE_TYPE_ALL, 1, device, NULL) == CL_SUCCESS)
            return platforms[i];
    }
    fprintf(stderr, "no such OpenCL platform has a device\n");
    exit(1);
}

static void start(const char *platform_name)
{
    start_egl();
    draw_program = link_program(draw);
    mirror_program = link_program(mirror);
    drawn = map_buffer(0);
    inverted = map_buffer(1);
    sums = map_buffer(2);

    cl_device_id device;
    cl_platform_id platform = find_platform(platform_name, &device);
    context = clCreateContext(NULL, 1, &device, NULL, NULL, NULL);
    queue = clCreateCommandQueue(context, device, 0, NULL);
    cl_pixels = clCreateBuffer(context, CL_MEM_READ_WRITE, BYTES, NULL, NULL);
    cl_program program = clCreateProgramWithSource(context, 1, &invert, NULL, NULL);
    CHECK(queue && cl_pixels && clBuildProgram(program, 0, NULL, "", NULL, NULL) == CL_SUCCESS);
    kernel = clCreateKernel(program, "invert", NULL);
    CHECK(clSetKernelArg(kernel, 0, sizeof cl_pixels, &cl_pixels) == CL_SUCCESS);
    clReleaseProgram(program);

    /* This comes from Fenceline's OpenCL layer. */
    event_from_sync = clGetExtensionFunctionAddressForPlatform(platform, "clCreateEventFromEGLSyncKHR");
}

static void draw_picture(int frame)
{
    glUseProgram(draw_program);
    glUniform1i(0, frame);
    glDrawArrays(GL_TRIANGLES, 0, 3);
}

/* Starts after `ready`, if there is one, and returns the event of its end. */
static cl_event invert_picture(cl_event ready)
{
    const size_t items = PIXELS;
    const cl_event *after = ready ? &ready : NULL;
    cl_event done;
    CHECK(clEnqueueWriteBuffer(queue, cl_pixels, CL_FALSE, 0, BYTES, drawn, after != NULL, after, NULL) == CL_SUCCESS);
    CHECK(clEnqueueNDRangeKernel(queue, kernel, 1, NULL, &items, NULL, 0, NULL, NULL) == CL_SUCCESS);
    CHECK(clEnqueueReadBuffer(queue, cl_pixels, CL_FALSE, 0, BYTES, inverted, 0, NULL, &done) == CL_SUCCESS);
    return done;
}

static void sum_picture(void)
{
    glMemoryBarrier(GL_SHADER_STORAGE_BARRIER_BIT);
    glUseProgram(mirror_program);
    glDrawArrays(GL_TRIANGLES, 0, 3);
}

/* Nothing here blocks. One set of buffers is enough, since GL and CL take turns. */
static void queue_frame(int frame)
{
    draw_picture(frame);

    /* GL to CL: the upload waits for the fence. */
    EGLSync gl_drew = eglCreateSync(display, EGL_SYNC_FENCE, NULL);
    cl_event ready = event_from_sync(context, gl_drew, display, NULL);
    CHECK(ready);
    cl_event done = invert_picture(ready);
    CHECK(clFlush(queue) == CL_SUCCESS);

    /* CL to GL: the context's later commands wait for the event, and so do all later frames. */
    const EGLAttrib event[] = {EGL_CL_EVENT_HANDLE, (EGLAttrib)done, EGL_NONE};
    EGLSync cl_inverted = eglCreateSync(display, EGL_SYNC_CL_EVENT, event);
    CHECK(cl_inverted && eglWaitSync(display, cl_inverted, 0));
    sum_picture();

    /* Whatever waits for one of these has a reference of its own. */
    eglDestroySync(display, gl_drew);
    eglDestroySync(display, cl_inverted);
    clReleaseEvent(ready);
    clReleaseEvent(done);
}

static void check_sums(int frames)
{
    for (GLuint i = 0; i < PIXELS; i++) {
        GLuint sum = 0;
        for (int frame = 1; frame <= frames; frame++)
            sum = 31 * sum + ~((GLuint)frame * PIXELS + PIXELS - 1 - i);
        CHECK(sums[i] == sum);
    }
}

int main(int argc, char **argv)
{
    int rounds = argc > 1 ? atoi(argv[1]) : 100;
    start(argc > 2 ? argv[2] : "");
    CHECK(event_from_sync);

    /* Nothing runs until the last frame is queued, which shows that queueing never waits. */
    EGLSync go = eglCreateSync(display, EGL_SYNC_REUSABLE_KHR, NULL);
    CHECK(go && eglWaitSync(display, go, 0));
    for (int frame = 1; frame <= rounds; frame++)
        queue_frame(frame);
    PFNEGLSIGNALSYNCKHRPROC signal_sync = (PFNEGLSIGNALSYNCKHRPROC)eglGetProcAddress("eglSignalSyncKHR");
    CHECK(signal_sync(display, go, EGL_SIGNALED_KHR));

    EGLSync all_done = eglCreateSync(display, EGL_SYNC_FENCE, NULL);
    CHECK(eglClientWaitSync(display, all_done, 0, EGL_FOREVER) == EGL_CONDITION_SATISFIED);
    check_sums(rounds);
    printf("%d rounds from GL to CL to GL, every pixel right\n", rounds);

    eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT);
    eglTerminate(display);
    clReleaseKernel(kernel);
    clReleaseMemObject(cl_pixels);
    clReleaseCommandQueue(queue);
    clReleaseContext(context);
    return 0;
}

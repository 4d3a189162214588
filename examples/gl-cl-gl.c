/* SPDX-License-Identifier: MIT
 *
 * GL draws a picture, an OpenCL kernel inverts it, and GL draws the result
 * mirrored. Nothing calls glFinish or clFinish: each hand-over is a sync that
 * is made once and rearmed. Pixels pass through persistently mapped buffers,
 * because glReadPixels would wait for the drawing and hide a missing sync.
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
    layout(std430, binding = 2) writeonly buffer Shown { uint shown[]; };
    void main() {
        int i = int(gl_FragCoord.y) * SIDE + int(gl_FragCoord.x);
        shown[i] = inverted[PIXELS - 1 - i];
    });

static EGLDisplay start_gl(void)
{
    EGLDisplay display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
    CHECK(eglInitialize(display, NULL, NULL));
    CHECK(strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_EXT_sync_reuse"));
    const EGLint es3[] = {EGL_CONTEXT_MAJOR_VERSION, 3, EGL_CONTEXT_MINOR_VERSION, 1, EGL_NONE};
    EGLContext context = eglCreateContext(display, EGL_NO_CONFIG_KHR, EGL_NO_CONTEXT, es3);
    CHECK(context && eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, context));
    CHECK(strstr((const char *)glGetString(GL_EXTENSIONS), "GL_EXT_buffer_storage"));

    /* The shaders write to buffers, so the framebuffer needs only a size. */
    GLuint framebuffer;
    glGenFramebuffers(1, &framebuffer);
    glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
    glFramebufferParameteri(GL_FRAMEBUFFER, GL_FRAMEBUFFER_DEFAULT_WIDTH, SIDE);
    glFramebufferParameteri(GL_FRAMEBUFFER, GL_FRAMEBUFFER_DEFAULT_HEIGHT, SIDE);
    glViewport(0, 0, SIDE, SIDE);
    return display;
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
    return pixels;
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

int main(int argc, char **argv)
{
    int rounds = argc > 1 ? atoi(argv[1]) : 100;
    EGLDisplay display = start_gl();
    GLuint draw_program = link_program(draw), mirror_program = link_program(mirror);
    GLuint *drawn = map_buffer(0), *inverted = map_buffer(1), *shown = map_buffer(2);

    cl_device_id device;
    cl_platform_id platform = find_platform(argc > 2 ? argv[2] : "", &device);
    cl_context context = clCreateContext(NULL, 1, &device, NULL, NULL, NULL);
    cl_command_queue queue = clCreateCommandQueue(context, device, 0, NULL);
    cl_mem pixels = clCreateBuffer(context, CL_MEM_READ_WRITE, BYTES, NULL, NULL);
    cl_program program = clCreateProgramWithSource(context, 1, &invert, NULL, NULL);
    CHECK(queue && pixels && clBuildProgram(program, 0, NULL, "", NULL, NULL) == CL_SUCCESS);
    cl_kernel kernel = clCreateKernel(program, "invert", NULL);
    CHECK(clSetKernelArg(kernel, 0, sizeof pixels, &pixels) == CL_SUCCESS);

    PFNEGLUNSIGNALSYNCEXTPROC rearm = (PFNEGLUNSIGNALSYNCEXTPROC)eglGetProcAddress("eglUnsignalSyncEXT");
    cl_event (*event_from_sync)(cl_context, CLeglSyncKHR, CLeglDisplayKHR, cl_int *) =
        clGetExtensionFunctionAddressForPlatform(platform, "clCreateEventFromEGLSyncKHR");
    char extensions[8192] = "";
    clGetPlatformInfo(platform, CL_PLATFORM_EXTENSIONS, sizeof extensions, extensions, NULL);
    CHECK(strstr(extensions, "cl_khr_egl_event") && event_from_sync); /* It comes from Fenceline's OpenCL layer. */

    /* Every sync is made here, signalled. The loop only rearms them. */
    const EGLAttrib signalled[] = {EGL_SYNC_STATUS, EGL_SIGNALED, EGL_NONE};
    EGLSync gl_drew = eglCreateSync(display, EGL_SYNC_FENCE, signalled);
    EGLSync cl_inverted = eglCreateSync(display, EGL_SYNC_CL_EVENT, NULL);
    EGLSync gl_mirrored = eglCreateSync(display, EGL_SYNC_FENCE, signalled);
    CHECK(gl_drew && cl_inverted && gl_mirrored);

    for (int frame = 1; frame <= rounds; frame++) {
        glUseProgram(draw_program);
        glUniform1i(0, frame);
        glDrawArrays(GL_TRIANGLES, 0, 3);
        CHECK(rearm(display, gl_drew, NULL));

        /* GL to CL: the upload waits for the fence, and this thread does not. */
        cl_event ready = event_from_sync(context, gl_drew, display, NULL), done;
        const size_t items = PIXELS;
        CHECK(ready);
        CHECK(clEnqueueWriteBuffer(queue, pixels, CL_FALSE, 0, BYTES, drawn, 1, &ready, NULL) == CL_SUCCESS);
        CHECK(clEnqueueNDRangeKernel(queue, kernel, 1, NULL, &items, NULL, 0, NULL, NULL) == CL_SUCCESS);
        CHECK(clEnqueueReadBuffer(queue, pixels, CL_FALSE, 0, BYTES, inverted, 0, NULL, &done) == CL_SUCCESS);

        /* CL to GL: the sync keeps its own reference, and a wait for it flushes the queue. */
        CHECK(rearm(display, cl_inverted, (const EGLAttrib[]){EGL_CL_EVENT_HANDLE, (EGLAttrib)done, EGL_NONE}));
        clReleaseEvent(ready);
        clReleaseEvent(done);
        CHECK(eglWaitSync(display, cl_inverted, 0));
        glUseProgram(mirror_program);
        glDrawArrays(GL_TRIANGLES, 0, 3);
        CHECK(rearm(display, gl_mirrored, NULL));

        CHECK(eglClientWaitSync(display, gl_mirrored, 0, EGL_FOREVER) == EGL_CONDITION_SATISFIED);
        for (GLuint i = 0; i < PIXELS; i++)
            CHECK(shown[i] == ~((GLuint)frame * PIXELS + PIXELS - 1 - i));
    }
    printf("%d rounds from GL to CL to GL, every pixel right\n", rounds);

    eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, EGL_NO_CONTEXT);
    eglTerminate(display);
    clReleaseKernel(kernel);
    clReleaseProgram(program);
    clReleaseMemObject(pixels);
    clReleaseCommandQueue(queue);
    clReleaseContext(context);
    return 0;
}

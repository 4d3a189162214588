/* SPDX-License-Identifier: MIT
 *
 * GL and Vulkan take turns on one dma-buf, and trade sync_files both ways. GL
 * draws into its first half. Vulkan waits for that, as a SYNC_FD semaphore,
 * and copies it to the second half. GL waits for Vulkan's semaphore, as a
 * native fence, and checks every pixel of the copy.
 *
 * With no GPU it needs lavapipe from Mesa 26, and a source of sync_files.
 * Name that source, or else each export waits for its frame, as Mesa's does.
 * TURNS of a shader's loop make the frames slow.
 *
 *   cc gl-vulkan-gl.c -o gl-vulkan-gl $(pkg-config --cflags --libs egl glesv2 libdrm vulkan)
 *   FENCELINE_FENCES=vgem fenceline run ./gl-vulkan-gl [FRAMES [TURNS]]
 */
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GLES3/gl3.h>

#include <GLES2/gl2ext.h>
#include <drm_fourcc.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <vulkan/vulkan.h>

#define CHECK(condition)                                                    \
    do {                                                                    \
        if (!(condition)) {                                                 \
            fprintf(stderr, "line %d: %s failed\n", __LINE__, #condition);  \
            exit(1);                                                        \
        }                                                                   \
    } while (0)
#define VK(call) CHECK((call) == VK_SUCCESS)
#define EGL_FUNCTION(type, name) ((type)eglGetProcAddress(name))
#define VK_FUNCTION(name) ((PFN_##name)vkGetDeviceProcAddr(device, #name))

enum { SIZE = 128, PITCH = SIZE * 4, HALF = SIZE * PITCH };

static EGLDisplay display;
static VkDevice device;
static VkQueue queue;
static VkCommandBuffer copy;
static VkSemaphore drawn, copied;

static void start_vulkan(void)
{
    VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_1};
    VkInstanceCreateInfo instance_info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                          .pApplicationInfo = &application};
    VkInstance instance;
    VK(vkCreateInstance(&instance_info, NULL, &instance));
    VkPhysicalDevice first;
    uint32_t count = 1;
    CHECK(vkEnumeratePhysicalDevices(instance, &count, &first) >= 0 && count == 1);
    VkPhysicalDeviceProperties properties;
    vkGetPhysicalDeviceProperties(first, &properties);
    printf("Vulkan on %s\n", properties.deviceName);

    const char *extensions[] = {"VK_KHR_external_semaphore_fd", "VK_KHR_external_memory_fd",
                                "VK_EXT_external_memory_dma_buf"};
    VkDeviceQueueCreateInfo queue_info = {.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueCount = 1,
                                          .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo device_info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, .queueCreateInfoCount = 1,
                                      .pQueueCreateInfos = &queue_info, .enabledExtensionCount = 3,
                                      .ppEnabledExtensionNames = extensions};
    VK(vkCreateDevice(first, &device_info, NULL, &device));
    vkGetDeviceQueue(device, 0, 0, &queue);

    VkSemaphoreCreateInfo semaphore = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO};
    VK(vkCreateSemaphore(device, &semaphore, NULL, &drawn));
    VkExportSemaphoreCreateInfo exported = {.sType = VK_STRUCTURE_TYPE_EXPORT_SEMAPHORE_CREATE_INFO,
                                            .handleTypes = VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_SYNC_FD_BIT};
    semaphore.pNext = &exported;
    VK(vkCreateSemaphore(device, &semaphore, NULL, &copied));
}

/* Makes the buffer, and returns its dma-buf. */
static int share_buffer(VkBuffer *buffer)
{
    const VkExternalMemoryHandleTypeFlagBits type = VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT;
    VkExternalMemoryBufferCreateInfo external = {.sType = VK_STRUCTURE_TYPE_EXTERNAL_MEMORY_BUFFER_CREATE_INFO,
                                                 .handleTypes = type};
    VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .pNext = &external, .size = 2 * HALF,
                               .usage = VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT};
    VK(vkCreateBuffer(device, &info, NULL, buffer));
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, *buffer, &needs);
    VkExportMemoryAllocateInfo exported = {.sType = VK_STRUCTURE_TYPE_EXPORT_MEMORY_ALLOCATE_INFO, .handleTypes = type};
    VkMemoryAllocateInfo allocation = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, .pNext = &exported,
                                       .allocationSize = needs.size,
                                       .memoryTypeIndex = __builtin_ctz(needs.memoryTypeBits)};
    VkDeviceMemory memory;
    VK(vkAllocateMemory(device, &allocation, NULL, &memory));
    VK(vkBindBufferMemory(device, *buffer, memory, 0));
    VkMemoryGetFdInfoKHR get = {.sType = VK_STRUCTURE_TYPE_MEMORY_GET_FD_INFO_KHR, .memory = memory, .handleType = type};
    int fd;
    VK(VK_FUNCTION(vkGetMemoryFdKHR)(device, &get, &fd));
    return fd;
}

static void hand_buffer(VkBuffer buffer, uint32_t from, uint32_t to)
{
    const VkAccessFlags access = VK_ACCESS_TRANSFER_READ_BIT | VK_ACCESS_TRANSFER_WRITE_BIT;
    VkBufferMemoryBarrier barrier = {.sType = VK_STRUCTURE_TYPE_BUFFER_MEMORY_BARRIER, .srcAccessMask = access,
                                     .dstAccessMask = access, .srcQueueFamilyIndex = from, .dstQueueFamilyIndex = to,
                                     .buffer = buffer, .size = VK_WHOLE_SIZE};
    const VkPipelineStageFlags stage = VK_PIPELINE_STAGE_TRANSFER_BIT;
    vkCmdPipelineBarrier(copy, stage, stage, 0, 0, NULL, 1, &barrier, 0, NULL);
}

static void record_copy(VkBuffer buffer)
{
    VkCommandPoolCreateInfo pool = {.sType = VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO};
    VkCommandBufferAllocateInfo info = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO,
                                        .commandBufferCount = 1};
    VK(vkCreateCommandPool(device, &pool, NULL, &info.commandPool));
    VK(vkAllocateCommandBuffers(device, &info, &copy));
    VkCommandBufferBeginInfo begin = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO,
                                      .flags = VK_COMMAND_BUFFER_USAGE_SIMULTANEOUS_USE_BIT};
    VK(vkBeginCommandBuffer(copy, &begin));
    hand_buffer(buffer, VK_QUEUE_FAMILY_EXTERNAL, 0);
    vkCmdCopyBuffer(copy, buffer, buffer, 1, &(VkBufferCopy){.dstOffset = HALF, .size = HALF});
    hand_buffer(buffer, 0, VK_QUEUE_FAMILY_EXTERNAL);
    VK(vkEndCommandBuffer(copy));
}

/* Takes the sync_file that the copy must wait for, and returns the copy's own. -1 stands for a signalled one. */
static int copy_after(int fence)
{
    const VkExternalSemaphoreHandleTypeFlagBits type = VK_EXTERNAL_SEMAPHORE_HANDLE_TYPE_SYNC_FD_BIT;
    VkImportSemaphoreFdInfoKHR import = {.sType = VK_STRUCTURE_TYPE_IMPORT_SEMAPHORE_FD_INFO_KHR, .semaphore = drawn,
                                         .flags = VK_SEMAPHORE_IMPORT_TEMPORARY_BIT, .handleType = type, .fd = fence};
    VK(VK_FUNCTION(vkImportSemaphoreFdKHR)(device, &import));
    VkSubmitInfo submit = {.sType = VK_STRUCTURE_TYPE_SUBMIT_INFO, .waitSemaphoreCount = 1, .pWaitSemaphores = &drawn,
                           .pWaitDstStageMask = &(VkPipelineStageFlags){VK_PIPELINE_STAGE_TRANSFER_BIT},
                           .commandBufferCount = 1, .pCommandBuffers = &copy,
                           .signalSemaphoreCount = 1, .pSignalSemaphores = &copied};
    VK(vkQueueSubmit(queue, 1, &submit, VK_NULL_HANDLE));
    VkSemaphoreGetFdInfoKHR get = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_GET_FD_INFO_KHR, .semaphore = copied,
                                   .handleType = type};
    VK(VK_FUNCTION(vkGetSemaphoreFdKHR)(device, &get, &fence));
    return fence;
}

static void start_gl(int dma_buf)
{
    display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, NULL, NULL);
    CHECK(eglInitialize(display, NULL, NULL));
    CHECK(strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_ANDROID_native_fence_sync"));
    const EGLint version[] = {EGL_CONTEXT_MAJOR_VERSION, 3, EGL_NONE};
    EGLContext context = eglCreateContext(display, EGL_NO_CONFIG_KHR, EGL_NO_CONTEXT, version);
    CHECK(context && eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, context));

    const EGLAttrib layout[] = {
        EGL_WIDTH, SIZE, EGL_HEIGHT, 2 * SIZE, EGL_LINUX_DRM_FOURCC_EXT, DRM_FORMAT_ABGR8888,
        EGL_DMA_BUF_PLANE0_FD_EXT, dma_buf, EGL_DMA_BUF_PLANE0_OFFSET_EXT, 0, EGL_DMA_BUF_PLANE0_PITCH_EXT, PITCH,
        EGL_DMA_BUF_PLANE0_MODIFIER_LO_EXT, DRM_FORMAT_MOD_LINEAR, EGL_DMA_BUF_PLANE0_MODIFIER_HI_EXT, 0, EGL_NONE,
    };
    EGLImage image = eglCreateImage(display, EGL_NO_CONTEXT, EGL_LINUX_DMA_BUF_EXT, NULL, layout);
    CHECK(image);
    close(dma_buf);
    GLuint texture, framebuffer;
    glGenTextures(1, &texture);
    glBindTexture(GL_TEXTURE_2D, texture);
    EGL_FUNCTION(PFNGLEGLIMAGETARGETTEXTURE2DOESPROC, "glEGLImageTargetTexture2DOES")(GL_TEXTURE_2D, image);
    glGenFramebuffers(1, &framebuffer);
    glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
    glFramebufferTexture2D(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_TEXTURE_2D, texture, 0);
    CHECK(glCheckFramebufferStatus(GL_FRAMEBUFFER) == GL_FRAMEBUFFER_COMPLETE);
    glViewport(0, 0, SIZE, SIZE);
}

static void attach_shader(GLuint program, GLenum type, const char *source)
{
    GLuint shader = glCreateShader(type);
    glShaderSource(shader, 1, &source, NULL);
    glCompileShader(shader);
    glAttachShader(program, shader);
}

/* Each pixel is its x, its y and the frame's number. Returns the uniform that takes that number and the turns. */
static GLint use_program(void)
{
    GLuint program = glCreateProgram();
    attach_shader(program, GL_VERTEX_SHADER,
                  "#version 300 es\n"
                  "void main() { gl_Position = vec4(gl_VertexID == 1 ? 3 : -1, gl_VertexID == 2 ? 3 : -1, 0, 1); }");
    attach_shader(program, GL_FRAGMENT_SHADER,
                  "#version 300 es\n"
                  "precision highp float; uniform vec2 job; out vec4 colour;"
                  "void main() {"
                  "    float x = gl_FragCoord.x;"
                  "    for (float turn = 0.0; turn < job.y; turn++) x = sin(x + turn);"
                  "    colour = vec4(floor(gl_FragCoord.xy), job.x, 255.0 + x / 1024.0) / 255.0;"
                  "}");
    glLinkProgram(program);
    glUseProgram(program);
    return glGetUniformLocation(program, "job");
}

static int export_commands(void)
{
    EGLSync sync = eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, NULL);
    glFlush();
    int fence = EGL_FUNCTION(PFNEGLDUPNATIVEFENCEFDANDROIDPROC, "eglDupNativeFenceFDANDROID")(display, sync);
    CHECK(fence >= 0 && eglDestroySync(display, sync));
    return fence;
}

/* Takes the sync_file that GL's next commands must wait for. */
static void continue_after(int fence)
{
    const EGLAttrib import[] = {EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fence, EGL_NONE};
    EGLSync sync = eglCreateSync(display, EGL_SYNC_NATIVE_FENCE_ANDROID, import);
    CHECK(eglWaitSync(display, sync, 0) && eglDestroySync(display, sync));
}

static int count_wrong_pixels(GLubyte frame)
{
    static GLubyte pixels[SIZE][SIZE][4];
    int wrong = 0;
    glReadPixels(0, SIZE, SIZE, SIZE, GL_RGBA, GL_UNSIGNED_BYTE, pixels);
    for (int y = 0; y < SIZE; y++)
        for (int x = 0; x < SIZE; x++)
            wrong += memcmp(pixels[y][x], (GLubyte[]){x, y, frame, 255}, 4) != 0;
    return wrong;
}

int main(int argc, char **argv)
{
    int frames = argc > 1 ? atoi(argv[1]) : 100, turns = argc > 2 ? atoi(argv[2]) : 1000;
    int pending = 0, returned = 0, wrong = 0;
    VkBuffer buffer;
    start_vulkan();
    start_gl(share_buffer(&buffer));
    record_copy(buffer);
    GLint job = use_program();

    for (int frame = 1; frame <= frames; frame++) {
        glUniform2f(job, (GLubyte)frame, turns);
        glDrawArrays(GL_TRIANGLES, 0, 3);
        int fence = export_commands();
        pending += poll(&(struct pollfd){.fd = fence, .events = POLLIN}, 1, 0) == 0;
        fence = copy_after(fence);
        if (fence >= 0) {
            continue_after(fence);
            returned++;
        }
        wrong += count_wrong_pixels(frame) != 0;
    }
    VK(vkDeviceWaitIdle(device));
    printf("%d frames, %d wrong, %d sync_files came back, %d went out pending\n", frames, wrong, returned, pending);
    return wrong != 0;
}

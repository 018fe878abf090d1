/* game.exe [END] [WORD...]: a Windows Vulkan program that frees a buffer and then dispatches with its address.
 * The dispatch is in the labels Frame / Particles and has 777 groups. Its shader is empty, so it harms no driver.
 * It exits with 3 if the device is lost. Otherwise END says what it does while its device is still there:
 *   crash   makes an access violation         wait   prints "ready PID" and waits to be ended
 *   exit    exits with 0x1234                 echo   prints its command line in UTF-8 */
#define VK_NO_PROTOTYPES
#include <windows.h>
#include <stdio.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define VK(name) ((PFN_##name)lookup(instance, #name))
#define CHECK(call) do { VkResult r = (call); if (r) { printf("%s: %d\n", #call, r); exit(r == VK_ERROR_DEVICE_LOST ? 3 : 1); } } while (0)
#define STRUCT(type, ...) {VK_STRUCTURE_TYPE_##type, __VA_ARGS__}

static const uint32_t empty_shader[] = {0x07230203, 0x10000, 0, 5, 0, 0x20011, 1, 0x3000e, 0, 1, 0x5000f, 5, 1, 0x6e69616d, 0,
    0x60010, 1, 17, 1, 1, 1, 0x20013, 2, 0x30021, 3, 2, 0x50036, 2, 1, 0, 3, 0x200f8, 4, 0x100fd, 0x10038};

static PFN_vkGetInstanceProcAddr lookup;
static VkInstance instance;
static VkDevice device;
static VkBuffer pool;
static VkDeviceMemory memory;

static void create_device(void) {
    lookup = (PFN_vkGetInstanceProcAddr)(void *)GetProcAddress(LoadLibraryA("vulkan-1.dll"), "vkGetInstanceProcAddr");
    const char *debug_utils = "VK_EXT_debug_utils";
    VkApplicationInfo app = STRUCT(APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_2);
    VkInstanceCreateInfo instance_info = STRUCT(INSTANCE_CREATE_INFO, NULL, 0, &app, 0, NULL, 1, &debug_utils);
    CHECK(VK(vkCreateInstance)(&instance_info, NULL, &instance));
    uint32_t count = 1;
    VkPhysicalDevice gpu;
    VK(vkEnumeratePhysicalDevices)(instance, &count, &gpu);
    VkPhysicalDeviceVulkan12Features features = STRUCT(PHYSICAL_DEVICE_VULKAN_1_2_FEATURES, .bufferDeviceAddress = 1);
    VkDeviceQueueCreateInfo queue = STRUCT(DEVICE_QUEUE_CREATE_INFO, .queueCount = 1, .pQueuePriorities = &(float){1});
    VkDeviceCreateInfo device_info = STRUCT(DEVICE_CREATE_INFO, &features, 0, 1, &queue);
    CHECK(VK(vkCreateDevice)(gpu, &device_info, NULL, &device));
}

static void name(VkObjectType type, uint64_t handle, const char *text) {
    VkDebugUtilsObjectNameInfoEXT info = STRUCT(DEBUG_UTILS_OBJECT_NAME_INFO_EXT, NULL, type, handle, text);
    CHECK(VK(vkSetDebugUtilsObjectNameEXT)(device, &info));
}

static inline __attribute__((always_inline)) void create_pool(void) {
    VkBufferCreateInfo info = STRUCT(BUFFER_CREATE_INFO, .size = 1 << 20, .usage = VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT);
    CHECK(VK(vkCreateBuffer)(device, &info, NULL, &pool)); /* created here */
}

__attribute__((noinline)) VkDeviceAddress load_level(void) {
    create_pool();
    VkMemoryAllocateFlagsInfo flags = STRUCT(MEMORY_ALLOCATE_FLAGS_INFO, NULL, VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT);
    VkMemoryAllocateInfo memory_info = STRUCT(MEMORY_ALLOCATE_INFO, &flags, 1 << 20);
    CHECK(VK(vkAllocateMemory)(device, &memory_info, NULL, &memory));
    CHECK(VK(vkBindBufferMemory)(device, pool, memory, 0));
    name(VK_OBJECT_TYPE_BUFFER, (uint64_t)pool, "ParticlePool");
    VkBufferDeviceAddressInfo address = STRUCT(BUFFER_DEVICE_ADDRESS_INFO, NULL, pool);
    return VK(vkGetBufferDeviceAddress)(device, &address);
}

__attribute__((noinline)) void unload_level(void) {
    VK(vkDestroyBuffer)(device, pool, NULL); /* destroyed here */
    VK(vkFreeMemory)(device, memory, NULL);
}

static VkCommandBuffer record(VkDeviceAddress address) {
    VkShaderModule module;
    VkPipelineLayout layout;
    VkPipeline pipeline;
    VkPushConstantRange pushed = {VK_SHADER_STAGE_COMPUTE_BIT, 0, sizeof address};
    VkShaderModuleCreateInfo module_info = STRUCT(SHADER_MODULE_CREATE_INFO, NULL, 0, sizeof empty_shader, empty_shader);
    VkPipelineLayoutCreateInfo layout_info = STRUCT(PIPELINE_LAYOUT_CREATE_INFO, NULL, 0, 0, NULL, 1, &pushed);
    CHECK(VK(vkCreateShaderModule)(device, &module_info, NULL, &module));
    CHECK(VK(vkCreatePipelineLayout)(device, &layout_info, NULL, &layout));
    VkComputePipelineCreateInfo pipeline_info = STRUCT(COMPUTE_PIPELINE_CREATE_INFO, .layout = layout,
        .stage = STRUCT(PIPELINE_SHADER_STAGE_CREATE_INFO, NULL, 0, VK_SHADER_STAGE_COMPUTE_BIT, module, "main"));
    CHECK(VK(vkCreateComputePipelines)(device, VK_NULL_HANDLE, 1, &pipeline_info, NULL, &pipeline));
    name(VK_OBJECT_TYPE_PIPELINE, (uint64_t)pipeline, "EmitParticles");

    VkCommandPoolCreateInfo pool_info = STRUCT(COMMAND_POOL_CREATE_INFO, NULL);
    VkCommandBufferAllocateInfo commands_info = STRUCT(COMMAND_BUFFER_ALLOCATE_INFO, .commandBufferCount = 1);
    VkCommandBufferBeginInfo begin = STRUCT(COMMAND_BUFFER_BEGIN_INFO, NULL);
    VkDebugUtilsLabelEXT frame = STRUCT(DEBUG_UTILS_LABEL_EXT, NULL, "Frame");
    VkDebugUtilsLabelEXT particles = STRUCT(DEBUG_UTILS_LABEL_EXT, NULL, "Particles");
    VkCommandBuffer commands;
    CHECK(VK(vkCreateCommandPool)(device, &pool_info, NULL, &commands_info.commandPool));
    CHECK(VK(vkAllocateCommandBuffers)(device, &commands_info, &commands));
    CHECK(VK(vkBeginCommandBuffer)(commands, &begin));
    VK(vkCmdBindPipeline)(commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
    VK(vkCmdBeginDebugUtilsLabelEXT)(commands, &frame);
    VK(vkCmdDispatch)(commands, 16, 1, 1);
    VK(vkCmdBeginDebugUtilsLabelEXT)(commands, &particles);
    VK(vkCmdPushConstants)(commands, layout, pushed.stageFlags, 0, sizeof address, &address);
    VK(vkCmdDispatch)(commands, 777, 1, 1);
    VK(vkCmdEndDebugUtilsLabelEXT)(commands);
    VK(vkCmdEndDebugUtilsLabelEXT)(commands);
    CHECK(VK(vkEndCommandBuffer)(commands));
    return commands;
}

int main(int argc, char **argv) {
    const char *end = argc > 1 ? argv[1] : "";
    setvbuf(stdout, NULL, _IONBF, 0);
    create_device();
    VkDeviceAddress address = load_level();
    printf("pool at 0x%llx\n", (unsigned long long)address);
    VkCommandBuffer commands = record(address);
    unload_level();

    VkQueue queue;
    VK(vkGetDeviceQueue)(device, 0, 0, &queue);
    VkSubmitInfo submit = STRUCT(SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &commands);
    CHECK(VK(vkQueueSubmit)(queue, 1, &submit, VK_NULL_HANDLE));
    CHECK(VK(vkQueueWaitIdle)(queue));
    /* RADV tells of a loss only when it is given more commands. */
    commands = record(0);
    CHECK(VK(vkQueueSubmit)(queue, 1, &submit, VK_NULL_HANDLE));
    CHECK(VK(vkQueueWaitIdle)(queue));

    if (!strcmp(end, "crash")) *(volatile int *)(intptr_t)argc = 0;
    if (!strcmp(end, "exit")) exit(0x1234);
    if (!strcmp(end, "wait")) {
        printf("ready %lu\n", GetCurrentProcessId());
        Sleep(120000);
    }
    if (!strcmp(end, "echo")) {
        static char line[1 << 16];
        WideCharToMultiByte(CP_UTF8, 0, GetCommandLineW(), -1, line, sizeof line, NULL, NULL);
        puts(line);
    }
    VK(vkDeviceWaitIdle)(device);
    VK(vkDestroyDevice)(device, NULL);
    VK(vkDestroyInstance)(instance, NULL);
    puts("done");
    return 0;
}

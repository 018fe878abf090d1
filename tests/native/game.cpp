// A small C++ program for the tests of call stacks, which build it optimised and without frame pointers.
// It destroys one buffer, which the simulator then blames, and fills another.
// The tests find lines by the comments at their ends.
//
// usage: game plain|fiber|signal|jit|bare|wrong|aligned|thread|crowd|bench|bench-fiber
//        game plugin FIRST.so SECOND.so
//        game replaced ANOTHER_BUILD
#include <vulkan/vulkan.h>

#include <dlfcn.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <string>
#include <thread>

#define APART __attribute__((noipa))
// Keeps the call before it from becoming a jump, which would leave no frame.
#define STAY() asm volatile("" ::: "memory")

static VkDevice device;

static void check(VkResult result) {
    if (result != VK_SUCCESS) std::exit(result == VK_ERROR_DEVICE_LOST ? 3 : 1);
}

struct DecalAtlas {
    VkBuffer buffer;
    VkDeviceMemory memory;

    __attribute__((always_inline)) void grow(VkDeviceSize size) {
        VkBufferCreateInfo info{VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO};
        info.size = size;
        info.usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT | VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT;
        check(vkCreateBuffer(device, &info, nullptr, &buffer)); // create
    }
};

struct Level {
    DecalAtlas decals;
    APART void load();
    APART void unload();
    APART void record(VkCommandBuffer commands);
};

void Level::load() {
    decals.grow(1 << 20); // grow
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, decals.buffer, &needs);
    VkMemoryAllocateFlagsInfo flags{VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO};
    flags.flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT;
    VkMemoryAllocateInfo info{VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, &flags, needs.size};
    info.memoryTypeIndex = __builtin_ctz(needs.memoryTypeBits);
    check(vkAllocateMemory(device, &info, nullptr, &decals.memory));
    check(vkBindBufferMemory(device, decals.buffer, decals.memory, 0));
    VkBufferDeviceAddressInfo address{VK_STRUCTURE_TYPE_BUFFER_DEVICE_ADDRESS_INFO, nullptr, decals.buffer};
    vkGetBufferDeviceAddress(device, &address);
}

void Level::unload() {
    vkDestroyBuffer(device, decals.buffer, nullptr); // destroy
    vkFreeMemory(device, decals.memory, nullptr);
    STAY();
}

void Level::record(VkCommandBuffer commands) {
    vkCmdFillBuffer(commands, decals.buffer, 0, 256, 7); // fill
    STAY();
}

static Level level, next_level;

APART void tick() {
    level.unload(); // tick
    STAY();
}

// Both call their argument. One has no unwind table, and the other's puts its caller a megabyte up the stack.
extern "C" void bare(void (*)()), wrong(void (*)());
asm(R"(
    .text
    .type bare, @function
bare:
    push %rdi; call *%rdi; pop %rdi; ret
    .size bare, . - bare
    .type wrong, @function
wrong:
    .cfi_startproc
    push %rdi
    .cfi_def_cfa_offset 0x100000
    call *%rdi; pop %rdi; ret
    .cfi_endproc
    .size wrong, . - wrong
)");

// GCC realigns the stack here, and describes that with DWARF expressions.
APART void aligned(int size) {
    alignas(64) char block[64];
    asm volatile("" : : "r"(block), "r"(alloca(size)) : "memory");
    tick();
    STAY();
}

constexpr size_t STACK_SIZE = 64 << 10;

// Two megabytes that cannot be read lie on each side.
static char *guarded_stack() {
    constexpr size_t GUARD = 2 << 20;
    auto *all = (char *)mmap(nullptr, STACK_SIZE + 2 * GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(all + GUARD, STACK_SIZE, PROT_READ | PROT_WRITE);
    return all + GUARD;
}

static void on_fiber(void (*work)()) {
    ucontext_t back, fiber;
    getcontext(&fiber);
    fiber.uc_stack = {guarded_stack(), 0, STACK_SIZE};
    fiber.uc_link = &back;
    makecontext(&fiber, work, 0);
    swapcontext(&back, &fiber);
}

// Its frame spans several pages.
APART void job() {
    char room[10000];
    asm volatile("" : : "r"(room) : "memory");
    tick();
    STAY();
}

APART void handler(int) {
    tick();
    STAY();
}

static void in_handler() {
    stack_t stack{guarded_stack(), 0, STACK_SIZE};
    sigaltstack(&stack, nullptr);
    struct sigaction action {};
    action.sa_handler = handler;
    action.sa_flags = SA_ONSTACK;
    sigaction(SIGUSR2, &action, nullptr);
    raise(SIGUSR2);
}

static void from_jit() {
    const unsigned char code[] = {0x57, 0xff, 0xd7, 0x5f, 0xc3}; // As `bare`.
    void *page = mmap(nullptr, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    std::memcpy(page, code, sizeof code);
    mprotect(page, 4096, PROT_READ | PROT_EXEC);
    ((void (*)(void (*)()))page)(tick);
}

APART void transient() {
    DecalAtlas atlas;
    atlas.grow(256);
    vkDestroyBuffer(device, atlas.buffer, nullptr);
    STAY();
}

// The plugin calls `work` while it is being unloaded, and so with the dynamic linker's lock held.
APART void at_unloading(const char *path, void (*work)()) {
    void *plugin = dlopen(path, RTLD_NOW);
    if (!plugin) std::exit(1);
    *(void (**)())dlsym(plugin, "last_wish") = work;
    dlclose(plugin);
    STAY();
}

// Each `path` gives another stack.
APART void descend(int depth, unsigned path) {
    if (depth == 0) {
        transient();
        asm volatile("nop");
    } else if (path & 1) {
        descend(depth - 1, path >> 1);
        asm volatile("nop; nop");
    } else {
        descend(depth - 1, path >> 1);
        asm volatile("nop; nop; nop");
    }
}

// For each line of input, prints the nanoseconds of one creation or destruction, about 20 frames deep.
static void bench() {
    constexpr int PAIRS = 20000;
    for (std::string line; std::getline(std::cin, line);) {
        auto start = std::chrono::steady_clock::now();
        for (int pair = 0; pair < PAIRS; pair++) descend(14, pair % 16);
        std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
        std::cout << time.count() / (2 * PAIRS) << std::endl;
    }
}

static void create_device() {
    VkApplicationInfo application{VK_STRUCTURE_TYPE_APPLICATION_INFO};
    application.apiVersion = VK_API_VERSION_1_2;
    const char *labels = VK_EXT_DEBUG_UTILS_EXTENSION_NAME;
    VkInstanceCreateInfo about{VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, nullptr, 0, &application, 0, nullptr, 1, &labels};
    VkInstance instance;
    check(vkCreateInstance(&about, nullptr, &instance));
    uint32_t count = 1;
    VkPhysicalDevice physical;
    vkEnumeratePhysicalDevices(instance, &count, &physical);
    float priority = 1;
    VkDeviceQueueCreateInfo queue{VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, nullptr, 0, 0, 1, &priority};
    VkPhysicalDeviceVulkan12Features features{VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES};
    features.bufferDeviceAddress = VK_TRUE;
    VkDeviceCreateInfo info{VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, &features, 0, 1, &queue};
    check(vkCreateDevice(physical, &info, nullptr, &device));
}

int main(int, char **words) {
    std::string way = words[1];
    create_device();
    if (way == "bench") return bench(), 0;
    if (way == "bench-fiber") return on_fiber(bench), 0;
    level.load(); // load
    next_level.load();

    VkCommandPoolCreateInfo pool{VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO};
    VkCommandBufferAllocateInfo allocation{VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO};
    allocation.commandBufferCount = 1;
    check(vkCreateCommandPool(device, &pool, nullptr, &allocation.commandPool));
    VkCommandBuffer commands;
    check(vkAllocateCommandBuffers(device, &allocation, &commands));
    VkCommandBufferBeginInfo begin{VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    check(vkBeginCommandBuffer(commands, &begin));
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_TRANSFER_BIT, VK_PIPELINE_STAGE_TRANSFER_BIT, 0, 0, nullptr, 0,
                         nullptr, 0, nullptr);
    VkDebugUtilsLabelEXT label{VK_STRUCTURE_TYPE_DEBUG_UTILS_LABEL_EXT, nullptr, "Decals"};
    ((PFN_vkCmdBeginDebugUtilsLabelEXT)vkGetDeviceProcAddr(device, "vkCmdBeginDebugUtilsLabelEXT"))(commands, &label);
    next_level.record(commands);
    ((PFN_vkCmdEndDebugUtilsLabelEXT)vkGetDeviceProcAddr(device, "vkCmdEndDebugUtilsLabelEXT"))(commands);
    check(vkEndCommandBuffer(commands));

    if (way == "replaced") std::rename(words[2], words[0]);
    if (way == "crowd") {
        for (unsigned path = 0; path < 1 << 13; path++) descend(13, path);
    }
    if (way == "fiber") on_fiber(job);
    else if (way == "signal") in_handler();
    else if (way == "jit") from_jit();
    else if (way == "bare") bare(tick);
    else if (way == "wrong") on_fiber([] { wrong(tick); });
    else if (way == "aligned") aligned(100);
    else if (way == "thread") std::thread(job).join();
    else if (way == "plugin") at_unloading(words[2], transient), at_unloading(words[3], tick);
    else tick(); // plain

    VkQueue queue;
    vkGetDeviceQueue(device, 0, 0, &queue);
    VkSubmitInfo submission{VK_STRUCTURE_TYPE_SUBMIT_INFO};
    submission.commandBufferCount = 1;
    submission.pCommandBuffers = &commands;
    check(vkQueueSubmit(queue, 1, &submission, VK_NULL_HANDLE));
    check(vkQueueWaitIdle(queue));
}

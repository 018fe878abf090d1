// An implicit layer such as an overlay, which stands in every vkCreateBuffer. Its functions have a prefix, as
// MangoHud's do.
#include <vulkan/vk_layer.h>

#include <dlfcn.h>

#include <cstdio>
#include <cstring>

static PFN_vkGetInstanceProcAddr next_instance_lookup;
static PFN_vkGetDeviceProcAddr next_device_lookup;

template <typename Info> static auto *take_link(const void *chain, VkStructureType type) {
    auto *info = (Info *)chain;
    while (info->sType != type || info->function != VK_LAYER_LINK_INFO) info = (Info *)info->pNext;
    auto *link = info->u.pLayerInfo;
    info->u.pLayerInfo = link->pNext;
    return link;
}

static VkResult create_instance(const VkInstanceCreateInfo *info, const VkAllocationCallbacks *allocator, VkInstance *made) {
    auto *link = take_link<VkLayerInstanceCreateInfo>(info->pNext, VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO);
    next_instance_lookup = link->pfnNextGetInstanceProcAddr;
    return ((PFN_vkCreateInstance)next_instance_lookup(nullptr, "vkCreateInstance"))(info, allocator, made);
}

static PFN_vkCreateDevice next_create_device;

static VkResult create_device(VkPhysicalDevice physical, const VkDeviceCreateInfo *info,
                              const VkAllocationCallbacks *allocator, VkDevice *made) {
    auto *link = take_link<VkLayerDeviceCreateInfo>(info->pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
    next_device_lookup = link->pfnNextGetDeviceProcAddr;
    return next_create_device(physical, info, allocator, made);
}

static VkResult create_buffer(VkDevice device, const VkBufferCreateInfo *info, const VkAllocationCallbacks *allocator,
                              VkBuffer *made) {
    auto next = (PFN_vkCreateBuffer)next_device_lookup(device, "vkCreateBuffer");
    VkResult result = next(device, info, allocator, made);
    Dl_info beneath;
    dladdr((void *)next, &beneath);
    std::printf("beneath the overlay: %s\n", beneath.dli_fname);
    return result;
}

extern "C" PFN_vkVoidFunction overlay_GetDeviceProcAddr(VkDevice device, const char *name) {
    if (!std::strcmp(name, "vkGetDeviceProcAddr")) return (PFN_vkVoidFunction)overlay_GetDeviceProcAddr;
    if (!std::strcmp(name, "vkCreateBuffer")) return (PFN_vkVoidFunction)create_buffer;
    return next_device_lookup(device, name);
}

extern "C" PFN_vkVoidFunction overlay_GetInstanceProcAddr(VkInstance instance, const char *name) {
    if (!std::strcmp(name, "vkCreateInstance")) return (PFN_vkVoidFunction)create_instance;
    if (!std::strcmp(name, "vkCreateDevice")) {
        if (instance) next_create_device = (PFN_vkCreateDevice)next_instance_lookup(instance, name);
        return (PFN_vkVoidFunction)create_device;
    }
    return next_instance_lookup(instance, name);
}

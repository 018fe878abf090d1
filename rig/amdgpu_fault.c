/* A faulting AMD GPU for Mesa's real RADV driver, on a machine that has no GPU.
 *
 * Preloaded in front of Mesa's amdgpu drm-shim, which accepts every ioctl and runs nothing.
 * This file adds the kernel's fault query and a command processor that carries out only the
 * packets that write memory, so buffer markers land where a real GPU would put them.
 * Waits never block. Every submission signals at once, the guilty one too, as after a GPU reset.
 * Only the guilty context is lost, so another VkDevice in the same process keeps working.
 *
 *   RIG_HANG_COUNT  a dispatch with this groupCountX, or a draw with this vertexCount, never ends
 *   RIG_FAULT_VA    the address that the kernel then reports as a page fault (none if unset)
 *   RIG_FAULT_READ  report a read, not a write
 *
 * All three are read at the moment of use, so a client can setenv() an address it just learned.
 * RIG_COPY_ENGINE adds an engine for transfer queues, where a copy of RIG_HANG_COUNT words never ends.
 * When a dispatch hangs, its shader's address is exported as RIG_HUNG_PROGRAM for bin/umr.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <libdrm/amdgpu_drm.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { DISPATCH_DIRECT = 0x15, DRAW_INDEX_AUTO = 0x2d, WRITE_DATA = 0x37, WAIT_REG_MEM = 0x3c,
       INDIRECT_BUFFER = 0x3f, COPY_DATA = 0x40, EVENT_WRITE = 0x46, RELEASE_MEM = 0x49,
       SET_SH_REG = 0x76 };
enum { SDMA_NOP = 0, SDMA_COPY_LINEAR = 1, SDMA_FENCE = 5 };
enum { CS_PARTIAL_FLUSH = 0x07, PS_PARTIAL_FLUSH = 0x10, COMPUTE_PGM_LO = 0x20c };
enum { INFO_GPUVM_FAULT = 0x23, DRM_MINOR_WITH_FAULT_QUERY = 57 };
#define VA_MASK 0xffffffffffffull
#define SHADER_WINDOW 0x800000000000ull

struct mapping { uint64_t va, size, bo_offset; uint32_t handle; int fd; char *cpu; };

static int (*next_ioctl)(int, unsigned long, ...);
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct mapping *mappings;
static size_t mapping_count;
static uint64_t *timeline_values; /* by syncobj handle; drm-shim gives every syncobj the same one */
static uint32_t syncobj_count;
static uint64_t compute_program;
static bool *lost_contexts; /* by context id; drm-shim hands out no ids */
static uint32_t context_count;
static bool ever_hung;
/* The state of the submission that is executing. */
static bool hung;    /* a shader never ends, so no later end-of-pipe write lands */
static bool stalled; /* the command processor has met a barrier behind that shader */

static uint64_t env_number(const char *name) {
    const char *text = getenv(name);
    return text ? strtoull(text, NULL, 0) : 0;
}

static void track_mapping(int fd, const struct drm_amdgpu_gem_va *op) {
    uint64_t va = op->va_address & VA_MASK;
    for (size_t i = 0; i < mapping_count; i++) {
        struct mapping *old = &mappings[i];
        if (old->va != va) continue;
        if (old->cpu) munmap(old->cpu, old->bo_offset + old->size);
        *old = mappings[--mapping_count];
        break;
    }
    if (op->operation != AMDGPU_VA_OP_MAP || !op->handle) return;
    mappings = realloc(mappings, (mapping_count + 1) * sizeof *mappings);
    mappings[mapping_count++] = (struct mapping){va, op->map_size, op->offset_in_bo, op->handle, fd, NULL};
}

static void *cpu_pointer(uint32_t low, uint32_t high) {
    uint64_t va = ((uint64_t)high << 32 | (low & ~3u)) & VA_MASK;
    for (size_t i = 0; i < mapping_count; i++) {
        struct mapping *m = &mappings[i];
        if (va < m->va || va >= m->va + m->size) continue;
        if (!m->cpu) {
            union drm_amdgpu_gem_mmap request = {.in.handle = m->handle};
            if (next_ioctl(m->fd, DRM_IOCTL_AMDGPU_GEM_MMAP, &request)) return NULL;
            void *cpu = mmap(NULL, m->bo_offset + m->size, PROT_READ | PROT_WRITE, MAP_SHARED, m->fd,
                             request.out.addr_ptr);
            if (cpu == MAP_FAILED) abort(); /* a dropped write would look like a layer's bug */
            m->cpu = cpu;
        }
        return m->cpu + m->bo_offset + (va - m->va);
    }
    return NULL;
}

static void store(uint32_t low, uint32_t high, const uint32_t *words, size_t count) {
    void *target = cpu_pointer(low, high);
    if (target) memcpy(target, words, count * 4);
}

static void hang(void) {
    char address[32];
    snprintf(address, sizeof address, "%#lx", compute_program);
    setenv("RIG_HUNG_PROGRAM", address, 1);
    hung = ever_hung = true;
    uint64_t fault = env_number("RIG_FAULT_VA");
    if (fault && cpu_pointer(fault, fault >> 32)) fputs("rig: RIG_FAULT_VA is mapped, so a real GPU would not fault\n", stderr);
}

static void execute(const uint32_t *stream, size_t length) {
    uint64_t hang_count = env_number("RIG_HANG_COUNT");
    for (size_t at = 0; stream && at < length && !stalled;) {
        uint32_t header = stream[at++];
        size_t count = (header >> 16 & 0x3fff) + 1;
        if (header >> 30 != 3 || count == 0x4000) continue; /* one-word padding */
        const uint32_t *body = &stream[at];
        at += count;
        switch (header >> 8 & 0xff) {
        case INDIRECT_BUFFER:
            execute(cpu_pointer(body[0], body[1]), body[2] & 0xfffff);
            break;
        case WRITE_DATA: /* destination 0 is a register */
            if (body[0] >> 8 & 0xf) store(body[1], body[2], &body[3], count - 3);
            break;
        case COPY_DATA: /* source 5 is an immediate: a top-of-pipe marker */
            if ((body[0] & 0xf) == 5 && (body[0] >> 8 & 0xf)) store(body[3], body[4], &body[1], 1);
            break;
        case RELEASE_MEM: { /* selectors 1 and 2 write that many words: an end-of-pipe marker */
            uint32_t words = body[1] >> 29;
            if (!hung && (words == 1 || words == 2)) store(body[2], body[3], &body[4], words);
            break;
        }
        case SET_SH_REG:
            if ((body[0] & 0xffff) == COMPUTE_PGM_LO) compute_program = SHADER_WINDOW | (uint64_t)body[1] << 8;
            break;
        case DISPATCH_DIRECT:
        case DRAW_INDEX_AUTO:
            if (hang_count && body[0] == hang_count && !hung) hang();
            break;
        case EVENT_WRITE:
            if ((body[0] & 0x3f) == CS_PARTIAL_FLUSH || (body[0] & 0x3f) == PS_PARTIAL_FLUSH) stalled = hung;
            break;
        case WAIT_REG_MEM:
            stalled = hung;
            break;
        }
    }
}

/* The copy engine does one packet after another. Their lengths are not in their headers. */
static void execute_copies(const uint32_t *stream, size_t length) {
    for (size_t at = 0; stream && at < length && !hung;) {
        const uint32_t *packet = &stream[at];
        switch (packet[0] & 0xffff) {
        case SDMA_NOP:
            at += 1 + (packet[0] >> 16 & 0x3fff);
            break;
        case SDMA_COPY_LINEAR:
            if (packet[1] + 1 == 4 * env_number("RIG_HANG_COUNT")) hang();
            at += 7;
            break;
        case SDMA_FENCE:
            store(packet[1], packet[2], &packet[3], 1);
            at += 4;
            break;
        default:
            fprintf(stderr, "rig: unknown copy engine packet %#x\n", packet[0]);
            abort();
        }
    }
}

static void signal_timeline(uint32_t handle, uint64_t value) {
    if (handle <= syncobj_count && value > timeline_values[handle]) timeline_values[handle] = value;
}

static void track_syncobj(unsigned long request, void *argument) {
    const struct drm_syncobj_timeline_array *array = argument;
    const struct drm_syncobj_transfer *transfer = argument;
    switch (_IOC_NR(request)) {
    case _IOC_NR(DRM_IOCTL_SYNCOBJ_CREATE):
        timeline_values = realloc(timeline_values, (++syncobj_count + 1) * sizeof *timeline_values);
        timeline_values[syncobj_count] = 0;
        ((struct drm_syncobj_create *)argument)->handle = syncobj_count;
        break;
    case _IOC_NR(DRM_IOCTL_SYNCOBJ_TRANSFER):
        signal_timeline(transfer->dst_handle, transfer->dst_point);
        break;
    case _IOC_NR(DRM_IOCTL_SYNCOBJ_TIMELINE_SIGNAL):
        for (uint32_t i = 0; i < array->count_handles; i++)
            signal_timeline(((uint32_t *)array->handles)[i], ((uint64_t *)array->points)[i]);
        break;
    case _IOC_NR(DRM_IOCTL_SYNCOBJ_QUERY):
        for (uint32_t i = 0; i < array->count_handles; i++)
            ((uint64_t *)array->points)[i] = timeline_values[((uint32_t *)array->handles)[i]];
        break;
    }
}

static uint32_t create_context(void) {
    pthread_mutex_lock(&lock);
    uint32_t id = ++context_count;
    lost_contexts = realloc(lost_contexts, (id + 1) * sizeof *lost_contexts);
    lost_contexts[id] = false;
    pthread_mutex_unlock(&lock);
    return id;
}

static bool is_lost(uint32_t context) {
    pthread_mutex_lock(&lock);
    bool lost = context && context <= context_count && lost_contexts[context];
    pthread_mutex_unlock(&lock);
    return lost;
}

static void submit(const union drm_amdgpu_cs *cs) {
    hung = stalled = false;
    const uint64_t *chunks = (const uint64_t *)cs->in.chunks;
    for (uint32_t i = 0; i < cs->in.num_chunks; i++) {
        const struct drm_amdgpu_cs_chunk *chunk = (const void *)chunks[i];
        if (chunk->chunk_id == AMDGPU_CHUNK_ID_SYNCOBJ_TIMELINE_SIGNAL) {
            const struct drm_amdgpu_cs_chunk_syncobj *signals = (const void *)chunk->chunk_data;
            for (size_t k = 0; k < chunk->length_dw * 4 / sizeof *signals; k++)
                signal_timeline(signals[k].handle, signals[k].point);
        }
        if (chunk->chunk_id != AMDGPU_CHUNK_ID_IB) continue;
        const struct drm_amdgpu_cs_chunk_ib *ib = (const void *)chunk->chunk_data;
        if (ib->ip_type == AMDGPU_HW_IP_GFX || ib->ip_type == AMDGPU_HW_IP_COMPUTE)
            execute(cpu_pointer(ib->va_start, ib->va_start >> 32), ib->ib_bytes / 4);
        if (ib->ip_type == AMDGPU_HW_IP_DMA)
            execute_copies(cpu_pointer(ib->va_start, ib->va_start >> 32), ib->ib_bytes / 4);
    }
    if (hung) lost_contexts[cs->in.ctx_id] = true;
}

static void report_fault(const struct drm_amdgpu_info *info) {
    struct { uint64_t page; uint32_t status, hub; } fault = {0};
    if (ever_hung && getenv("RIG_FAULT_VA")) {
        fault.page = env_number("RIG_FAULT_VA") & VA_MASK & ~0xfffull;
        fault.status = getenv("RIG_FAULT_READ") ? 0x00801031 : 0x00841051;
    }
    memcpy((void *)info->return_pointer, &fault, sizeof fault);
}

/* Navi 21's, which drm-shim leaves out. RADV needs one for a transfer-only queue. */
static void describe_copy_engine(const struct drm_amdgpu_info *info) {
    struct drm_amdgpu_info_hw_ip engine = {.hw_ip_version_major = 5, .hw_ip_version_minor = 2, .ib_start_alignment = 256,
                                           .ib_size_alignment = 4, .available_rings = 1};
    memcpy((void *)info->return_pointer, &engine, info->return_size < sizeof engine ? info->return_size : sizeof engine);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (!next_ioctl) next_ioctl = dlsym(RTLD_NEXT, "ioctl");
    if (_IOC_TYPE(request) != DRM_IOCTL_BASE) return next_ioctl(fd, request, argument);

    switch ((int)_IOC_NR(request) - DRM_COMMAND_BASE) {
    case DRM_AMDGPU_INFO: {
        const struct drm_amdgpu_info *info = argument;
        if (info->query == INFO_GPUVM_FAULT) return report_fault(info), 0;
        if (info->query == AMDGPU_INFO_HW_IP_INFO && info->query_hw_ip.type == AMDGPU_HW_IP_DMA && getenv("RIG_COPY_ENGINE"))
            return describe_copy_engine(info), 0;
        break;
    }
    case DRM_AMDGPU_CTX: {
        union drm_amdgpu_ctx *context = argument;
        if (context->in.op != AMDGPU_CTX_OP_ALLOC_CTX) break;
        context->out.alloc.ctx_id = create_context();
        return 0;
    }
    case DRM_AMDGPU_GEM_CREATE: { /* the kernel rounds up to pages; drm-shim refuses to map that much */
        union drm_amdgpu_gem_create *create = argument;
        create->in.bo_size = (create->in.bo_size + 0xfff) & ~0xfffull;
        break;
    }
    case DRM_AMDGPU_GEM_USERPTR: /* the kernel refuses shared memory; this file refuses all */
        return errno = EPERM, -1;
    case DRM_AMDGPU_GEM_VA:
        pthread_mutex_lock(&lock);
        track_mapping(fd, argument);
        pthread_mutex_unlock(&lock);
        break;
    case DRM_AMDGPU_CS:
        /* As on a real kernel, the guilty submission is accepted and the next one is refused. */
        if (is_lost(((union drm_amdgpu_cs *)argument)->in.ctx_id)) return errno = ECANCELED, -1;
        pthread_mutex_lock(&lock);
        submit(argument);
        pthread_mutex_unlock(&lock);
        break;
    case DRM_AMDGPU_WAIT_CS: /* RADV_DEBUG=hang asks after every submission */
        if (is_lost(((union drm_amdgpu_wait_cs *)argument)->in.ctx_id)) return errno = ECANCELED, -1;
        ((union drm_amdgpu_wait_cs *)argument)->out.status = 0;
        return 0;
    }

    int result = next_ioctl(fd, request, argument);
    pthread_mutex_lock(&lock);
    if (!result) track_syncobj(request, argument);
    pthread_mutex_unlock(&lock);
    struct drm_version *version = argument;
    if (request == DRM_IOCTL_VERSION && !result && version->version_minor < DRM_MINOR_WITH_FAULT_QUERY)
        version->version_minor = DRM_MINOR_WITH_FAULT_QUERY;
    return result;
}

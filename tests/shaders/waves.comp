#version 450
#extension GL_EXT_buffer_reference : require

// Each line with a memory access names, after an at sign, the instruction that RADV makes of it and
// the function. No two make the same instruction, so a test can tell them apart in any order.

layout(local_size_x = 64) in;

layout(buffer_reference, std430, buffer_reference_align = 16) buffer Pool {
    uint total;
    uint peak;
    uint mask;
    uint spare;
    uvec4 quads[64];
    uvec2 pairs[64];
    uint items[];
};
layout(push_constant) uniform Push { Pool pool; uint rounds; };

shared uint tile[64];

uint fetch(uint slot) {
    return pool.items[slot]; // @ global_load_dword fetch
}

void spawn(uint slot, uint value) {
    pool.quads[slot] = uvec4(value, slot, value * 3, 7); // @ global_store_dwordx4 spawn
    atomicMax(pool.items[value], slot); // @ global_atomic_umax spawn
}

uint gather(uint slot) {
    uint sum = 0;
    for (uint round = 0; round < rounds; round++) {
        uvec2 pair = pool.pairs[slot + sum]; // @ global_load_dwordx2 gather
        sum += pair.x * pair.y;
        atomicXor(pool.items[sum], round); // @ global_atomic_xor gather
    }
    return sum;
}

void main() {
    uint slot = gl_GlobalInvocationID.x;
    uint value = fetch(slot);
    tile[slot & 63] = value; // @ ds_write_b32 main
    barrier();
    value += tile[value & 63]; // @ ds_read_b32 main
    spawn(slot, value);
    uint sum = gather(value);
    pool.items[slot + 1] = sum; // @ global_store_dword main
}

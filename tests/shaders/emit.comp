#version 450
#extension GL_EXT_buffer_reference : require

layout(local_size_x = 1) in;

layout(buffer_reference, std430, buffer_reference_align = 4) coherent buffer Pool { uint items[]; };
layout(push_constant) uniform Push { Pool pool; uint spin; };

void main() {
    uint slot = gl_GlobalInvocationID.x;
    pool.items[slot] = slot + 1;
    while (spin != 0 && atomicOr(pool.items[slot], 0) != 0) {}
}

#version 450
#extension GL_EXT_buffer_reference : require

layout(buffer_reference, std430, buffer_reference_align = 4) coherent buffer Pool { uint items[]; };
layout(push_constant) uniform Push { Pool pool; uint spin; };

void main() {
    uint slot = gl_VertexIndex;
    pool.items[slot] = slot + 1;
    while (spin != 0 && atomicOr(pool.items[slot], 0) != 0) {}
    gl_Position = vec4(slot % 3 == 1 ? 0.1 : 0.0, slot % 3 == 2 ? 0.1 : 0.0, 0.0, 1.0);
}

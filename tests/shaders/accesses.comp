#version 460
#extension GL_GOOGLE_include_directive : require
#include "words.glsl"

layout(local_size_x = 64) in;

uint hop(uint value) {
    return value * 31 + table.at[value >> 8 & TABLE_MASK];
}

// For scripts/bench: nine accesses, and hardly anything else.
void main() {
    uint id = gl_GlobalInvocationID.x;
    results.at[id & TABLE_MASK] = hop(hop(hop(hop(hop(hop(hop(hop(id << 8))))))));
}

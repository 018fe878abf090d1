#version 460
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_nonuniform_qualifier : require
#extension GL_GOOGLE_include_directive : require
layout(local_size_x = 64) in;

layout(buffer_reference, std430) buffer Pool { uint slots[]; };
layout(push_constant) uniform Push { Pool pool; uint count; uint table; } push;
layout(binding = 0) buffer Table { uint cells[]; } tables[];
layout(binding = 1) buffer Totals { uint first; uint sums[]; } totals;

#include "spawn.glsl"

void emit(uint index) {
    uint seed = push.pool.slots[index]; // address load
    spawn(index, seed); // inner call
}

void main() {
    uint index = gl_GlobalInvocationID.x;
    uint sum = 0;
    for (uint i = 0; i < 4; i++) { // counted loop
        sum += i * index;
    }
    for (uint j = 0; j < push.count; j++) { // open loop
        emit(index + j); // outer call
    }

    tables[push.table].cells[0] = sum; // descriptor store
    totals.sums[index] = sum; // indexed store
    totals.first = sum; // fixed store
}

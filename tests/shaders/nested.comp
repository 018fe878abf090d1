#version 460
#extension GL_GOOGLE_include_directive : require
#include "words.glsl"

// llvmpipe ends an invocation's loops after 65535 rounds in all. A large group that meets at a barrier in each
// round takes long enough over those.
layout(local_size_x = 1024) in;

// A step of 0 makes a loop endless. The tests find each loop by its comment.
uint gather(uint id, uint outer_step, uint inner_step) {
    uint sum = 0;
    for (uint row = 0; row < 4; row += outer_step) { // outer
        for (uint column = 0; column < 4; column += row == 2 ? inner_step : 1) { // inner
            sum += table.at[sum + id & TABLE_MASK];
            sum ^= table.at[sum + row & TABLE_MASK];
            sum += table.at[sum + column & TABLE_MASK];
            barrier();
        }
    }
    return sum;
}

void main() {
    uint id = gl_LocalInvocationID.x, sum = 0;
    for (uint round = 0; round < table.at[0] % 4 + 100; round++) {
        sum += round * id;
    }
    results.at[id] = sum + gather(id, mode & 1, mode >> 1);
}

#version 460
#extension GL_GOOGLE_include_directive : require
#include "words.glsl"

layout(local_size_x = 64) in;

// For scripts/bench: 8 times 32 rounds of a little arithmetic, and one access.
void main() {
    uint id = gl_GlobalInvocationID.x, value = id;
    // `mode` is 0, which the compiler cannot know, so it keeps the loops.
    for (uint outer = mode; outer < 8; outer++) {
        for (uint inner = mode; inner < 32; inner++) {
            value = (value ^ value >> 15) * 0x2c1b3c6d + inner;
        }
    }
    results.at[id & TABLE_MASK] = value;
}

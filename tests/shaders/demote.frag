#version 460
#extension GL_GOOGLE_include_directive : require
#extension GL_EXT_demote_to_helper_invocation : require
#define STAGE 0x10
#include "churn.glsl"

layout(location = 0) in vec4 shade;
layout(location = 0) out vec4 colour;

// Depth is tested late, so hidden fragments count too.
void main() {
    uint pixel = uint(gl_FragCoord.x) + 32 * uint(gl_FragCoord.y);
    for (uint round = 0; round < (pixel & 3); round++) {
        if (pick(pixel + round) % 4 == 0) demote;
    }
    atomicAdd(results.at[pixel], churn(pixel));
    colour = fract(shade + 8.0 * fwidth(shade * shade));
}

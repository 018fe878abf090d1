#version 460
#extension GL_GOOGLE_include_directive : require
#define STAGE 0x10
#include "churn.glsl"

layout(early_fragment_tests) in;
layout(location = 0) in vec4 shade;
layout(location = 0) out vec4 colour;

// Hidden fragments do not count.
void main() {
    uint pixel = uint(gl_FragCoord.x) + 32 * uint(gl_FragCoord.y);
    atomicAdd(results.at[pixel], churn(pixel));
    colour = shade;
}

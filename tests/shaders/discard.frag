#version 460
#extension GL_GOOGLE_include_directive : require
#define STAGE 0x10
#include "churn.glsl"

layout(location = 0) in vec4 shade;
layout(location = 0) out vec4 colour;

void discard_if(bool condition) {
    if (condition) discard;
}

// It stores nothing, so only tracing keeps the driver from testing depth first.
void main() {
    uint value = churn(uint(gl_FragCoord.x) + 32 * uint(gl_FragCoord.y));
    vec4 mixed = shade * unpackUnorm4x8(pick(7));
    colour = fract(mixed + 8.0 * dFdx(mixed) + 4.0 * dFdy(mixed) + unpackUnorm4x8(value));
    for (uint round = 0; round < (value & 3); round++) {
        discard_if(pick(value + round) % 4 == 0);
    }
}

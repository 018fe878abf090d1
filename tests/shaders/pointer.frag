#version 460
#extension GL_GOOGLE_include_directive : require
#include "pointer.glsl"

layout(location = 0) flat in uint instance;
layout(location = 0) out vec4 colour;

void main() {
    colour = unpackUnorm4x8(work(instance * 1024 + uint(gl_FragCoord.y) * 32 + uint(gl_FragCoord.x)));
}

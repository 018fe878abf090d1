#version 460
#extension GL_GOOGLE_include_directive : require
#define STAGE 0x4
#include "churn.glsl"

layout(triangles) in;
layout(location = 0) out vec4 shade;

void main() {
    gl_Position = mat3x4(gl_in[0].gl_Position, gl_in[1].gl_Position, gl_in[2].gl_Position) * gl_TessCoord;
    shade = unpackUnorm4x8(churn(uint(gl_TessCoord.x * 100.0)));
}

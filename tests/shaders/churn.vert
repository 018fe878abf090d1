#version 460
#extension GL_GOOGLE_include_directive : require
#define STAGE 0x1
#include "churn.glsl"

layout(location = 0) out vec4 shade;

void main() {
    gl_Position = corner(gl_VertexIndex);
    shade = unpackUnorm4x8(churn(gl_VertexIndex + 100));
}

#version 460
#extension GL_GOOGLE_include_directive : require
#define STAGE 0x8
#include "churn.glsl"

layout(triangles, invocations = 2) in;
layout(triangle_strip, max_vertices = 3) out;
layout(location = 0) out vec4 shade;

void main() {
    for (uint index = 0; index < 3; index++) {
        gl_Position = gl_in[index].gl_Position * vec4(gl_InvocationID == 0 ? 1.0 : -1.0, 1.0, 1.0, 1.0);
        shade = unpackUnorm4x8(churn(gl_PrimitiveIDIn * 3 + index));
        EmitVertex();
    }
}

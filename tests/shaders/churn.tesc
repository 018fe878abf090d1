#version 460
#extension GL_GOOGLE_include_directive : require
#define STAGE 0x2
#include "churn.glsl"

layout(vertices = 3) out;

void main() {
    gl_out[gl_InvocationID].gl_Position = gl_in[gl_InvocationID].gl_Position;
    gl_TessLevelOuter[gl_InvocationID] = 1 + churn(gl_PrimitiveID * 3 + gl_InvocationID) % 3;
    barrier();
    if (gl_InvocationID == 0) gl_TessLevelInner[0] = 1 + pick(gl_PrimitiveID) % 3;
}

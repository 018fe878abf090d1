#version 460
#extension GL_GOOGLE_include_directive : require
#include "pointer.glsl"

layout(local_size_x = 64) in;

void main() {
    work(gl_GlobalInvocationID.x);
}

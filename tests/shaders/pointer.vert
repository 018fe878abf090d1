#version 460
#extension GL_GOOGLE_include_directive : require
#include "pointer.glsl"

void main() {
    gl_Position = vec4(work(gl_InstanceIndex * 1024 + gl_VertexIndex) & 1, 0.0, 0.0, 1.0);
}

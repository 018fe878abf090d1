#version 460
#extension GL_GOOGLE_include_directive : require
#extension GL_EXT_ray_tracing : require
#define STAGE 0x400
#include "churn.glsl"

layout(location = 0) rayPayloadInEXT uint payload;

void main() {
    payload = churn(payload + gl_HitKindEXT);
}

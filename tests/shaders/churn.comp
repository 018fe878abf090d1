#version 460
#extension GL_GOOGLE_include_directive : require
#define STAGE 0x20
#include "churn.glsl"

layout(local_size_x = 64) in;

shared uint sums[64];

void main() {
    uint id = gl_GlobalInvocationID.x, lane = gl_LocalInvocationID.x;
    sums[lane] = churn(id);
    for (uint width = 32; width > 0; width /= 2) {
        barrier();
        if (lane < width) sums[lane] += sums[lane + width] ^ pick(width);
    }
    atomicAdd(spare.at[sums[lane] & 255], sums[lane]);
    atomicMax(spare.at[256 + lane], sums[lane]);
    for (uint round = 0; ; round++) {
        results.at[id] += sums[lane] + round;
        if (round == (id & 3)) return;
    }
}

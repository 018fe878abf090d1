#version 450
// A loop that needs nothing beyond Vulkan 1.0.

layout(local_size_x = 1) in;

shared uint total;

void main() {
    for (uint round = 0; round < gl_WorkGroupID.x; round++) atomicAdd(total, round);
}

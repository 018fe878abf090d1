#version 450
// Needs nothing beyond Vulkan 1.0.

layout(local_size_x = 1) in;

void main() {}

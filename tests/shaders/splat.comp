#version 450

layout(local_size_x = 1) in;

layout(set = 0, binding = 0) uniform Params { uint colour; } params;
layout(set = 0, binding = 1) buffer Particles { uint items[]; } particles;
layout(set = 0, binding = 2, r32ui) uniform writeonly uimage2D decals;
layout(set = 0, binding = 3, r32ui) uniform readonly uimageBuffer weights;
layout(set = 0, binding = 5) buffer Spare { uint items[]; } spare;

void main() {
    uint slot = gl_GlobalInvocationID.x;
    uint weight = imageLoad(weights, int(slot % 256)).x;
    particles.items[slot] = slot + weight;
    imageStore(decals, ivec2(slot % 512, slot / 512), uvec4(params.colour));
}

#version 460
#extension GL_EXT_nonuniform_qualifier : require
#extension GL_EXT_shader_explicit_arithmetic_types_int16 : require
// Nine accesses, one of each kind that goes through a descriptor.

layout(set = 1, binding = 1) uniform Params { int chosen; } params;
layout(set = 1, binding = 2) buffer Mesh { uint items[]; } meshes[];
layout(set = 1, binding = 3) uniform sampler2D layers[4];
layout(set = 1, binding = 4) uniform texture2D textures[];
layout(set = 1, binding = 5, r32ui) uniform uimage2D counts[2];
layout(set = 1, binding = 6) uniform samplerBuffer weights;
layout(set = 2, binding = 0) uniform sampler smooth_sampler;

vec4 inner(texture2D image) { return textureLod(sampler2D(image, smooth_sampler), vec2(0), 0); }
vec4 outer(texture2D image) { return inner(image); }
vec4 pick(sampler2D all[4], int which) { return textureGather(all[which], vec2(0)); }

void main() {
    int chosen = params.chosen;
    vec4 sum = outer(textures[nonuniformEXT(chosen)]) + pick(layers, chosen) + texelFetch(weights, 0);
    uint before = imageAtomicAdd(counts[1], ivec2(0), 1) + atomicAdd(meshes[int16_t(chosen)].items[3], 1);
    imageStore(counts[chosen], ivec2(1), imageLoad(counts[0], ivec2(2)));
    meshes[before].items[chosen] = uint(sum.x);
}

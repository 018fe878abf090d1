#version 450
#extension GL_EXT_nonuniform_qualifier : require

layout(local_size_x = 1) in;

layout(set = 0, binding = 0) buffer Mesh { uint items[]; } meshes[];
layout(push_constant) uniform Push { uint chosen; };

void main() {
    meshes[chosen].items[0] = gl_GlobalInvocationID.x;
}

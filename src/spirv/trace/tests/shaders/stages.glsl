#version 460
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_demote_to_helper_invocation : require
#if defined(task) || defined(mesh)
#extension GL_EXT_mesh_shader : require
#elif defined(rgen) || defined(rint) || defined(rahit) || defined(rchit) || defined(rmiss) || defined(rcall)
#extension GL_EXT_ray_tracing : require
#endif
#ifdef VULKAN_MODEL
#pragma use_vulkan_memory_model
#endif
// One shader for every stage, which is given as a macro. OWN makes it use the built-ins that tracing needs.

#if defined(tesc)
layout(vertices = 3) out;
#elif defined(tese)
layout(triangles) in;
#elif defined(geom)
layout(points) in;
layout(points, max_vertices = 1) out;
#elif defined(mesh)
layout(points, max_vertices = 1, max_primitives = 1) out;
#elif defined(frag)
layout(early_fragment_tests) in;
#endif

layout(buffer_reference) buffer Node;
layout(buffer_reference, std430) buffer Node { Node next; uint count; vec4 colour; layout(row_major) mat3 turn; };
layout(push_constant) uniform Push { Node first; };

uint own_id() {
#if !defined(OWN)
    return 1;
#elif defined(vert)
    return gl_VertexIndex + gl_InstanceIndex;
#elif defined(tesc)
    return gl_PrimitiveID + gl_InvocationID;
#elif defined(tese)
    return gl_PrimitiveID;
#elif defined(geom)
    return gl_PrimitiveIDIn + gl_InvocationID;
#elif defined(frag)
    return uint(gl_FragCoord.x);
#elif defined(comp) || defined(task) || defined(mesh)
    return gl_GlobalInvocationID.x;
#else
    return gl_LaunchIDEXT.x;
#endif
}

void end_early(uint how) {
#if defined(frag)
    if (how == 1) discard;
    if (how == 2) demote;
#elif defined(rahit)
    if (how == 1) ignoreIntersectionEXT;
    if (how == 2) terminateRayEXT;
#elif defined(rint)
    reportIntersectionEXT(1.0, how);
#endif
}

uint walk(Node node) {
    for (uint depth = 0; depth < node.count; depth++) {
        do {
            switch (atomicAdd(node.count, 1)) {
            case 0: return depth;
            case 1: continue;
            default: end_early(depth);
            }
            if (node.turn[1].y > 0.0) break;
            node.colour.z = 1.0;
        } while (node.colour.x > 0.0);
        node = node.next;
    }
    return 0;
}

void main() {
    first.count = walk(first) + own_id();
#if defined(task)
    EmitMeshTasksEXT(1, 1, 1);
#endif
}

#version 450
#extension GL_EXT_buffer_reference : require

layout(local_size_x = 64) in;

struct Particle {
    vec4 position;
    vec4 velocity;
};

layout(buffer_reference, std430) writeonly buffer Pool {
    Particle items[];
};

layout(push_constant) uniform Emitter {
    Pool pool;
    // The demo passes 0, so its stale pointer is never followed.
    uint count;
};

void spawn(uint slot) {
    float angle = float(slot) * 0.1;
    Particle particle = Particle(vec4(0, 0, 0, 1), vec4(cos(angle), 2, sin(angle), 0));
    pool.items[slot] = particle;
}

void main() {
    if (gl_GlobalInvocationID.x < count) {
        spawn(gl_GlobalInvocationID.x);
    }
}

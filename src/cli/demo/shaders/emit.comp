#version 450

layout(local_size_x = 64) in;

struct Particle {
    vec4 position;
    vec4 velocity;
};

layout(set = 0, binding = 0, std430) writeonly buffer Pool {
    Particle items[];
} pool;

layout(push_constant) uniform Emitter {
    // The demo passes 0, so its stale descriptor is never used.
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

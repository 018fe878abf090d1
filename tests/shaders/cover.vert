#version 460

layout(location = 0) flat out uint instance;

// Each instance covers the whole target, nearer than the one before.
void main() {
    instance = gl_InstanceIndex;
    gl_Position = vec4(gl_VertexIndex == 1 ? 3.0 : -1.0, gl_VertexIndex == 2 ? 3.0 : -1.0, 0.1 + 0.1 * instance, 1.0);
}

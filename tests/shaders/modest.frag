#version 450
// A loop in a stage that may not store unless a feature allows it.

layout(location = 0) out vec4 colour;

void main() {
    colour = vec4(0);
    for (float x = gl_FragCoord.x; x > 1; x /= 2) colour += 0.125;
}

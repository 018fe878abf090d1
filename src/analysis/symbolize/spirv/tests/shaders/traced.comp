#version 460
#extension GL_EXT_buffer_reference : require
layout(buffer_reference, std430) buffer Pool { uint slots[]; };
layout(push_constant) uniform Push { Pool from; Pool to; uint count; } push;

void copy(uint index) {
    uint value = push.from.slots[index];
    push.to.slots[index] = value;
}

void main() {
    for (uint row = 0; row < push.count; row++) {
        for (uint column = 0; column != push.count; column += 2) {
            copy(row + column);
        }
    }
    for (uint rest = push.count; rest > 0; rest--) {}
}

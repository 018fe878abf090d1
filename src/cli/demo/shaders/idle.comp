#version 450

// Stands for the innocent passes of a frame.
layout(local_size_x = 64) in;

void main() {}

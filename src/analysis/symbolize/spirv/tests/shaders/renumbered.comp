#version 460
#extension GL_GOOGLE_cpp_style_line_directive : require
layout(binding = 0) buffer Cells { uint cells[]; };

void main() {
    cells[0] = 1;
#line 100
    cells[1] = 2;
#line 7 "template.glsl"
    cells[2] = 3;
}

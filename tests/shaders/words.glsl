// What every shader for the tracing tests is given.
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_buffer_reference_uvec2 : require

layout(buffer_reference, std430, buffer_reference_align = 4) buffer Words { uint at[]; };
layout(push_constant) uniform Push { Words table; Words results; Words spare; uvec2 address; uint mode; uint victim; };

const uint TABLE_MASK = 4095;

// A hash that leaves its loops in every way, and differently in neighbouring invocations.
#include "words.glsl"

// STAGE is the including shader's VkShaderStageFlagBits. The stage that `mode` names gets a null pointer.
uint pick(uint index) {
    Words from = Words(mode == STAGE ? uvec2(0) : uvec2(table));
    return from.at[index & TABLE_MASK]; // read
}

uint churn(uint seed) {
    uint value = pick(seed);
    for (uint outer = 0; outer < 5; outer++) {
        if ((value & 7) == 0) {
            value += 3;
            continue;
        }
        uint inner = 0;
        do {
            value = value * 31 + pick(value >> 8);
            switch (value >> 28) {
                case 0: return value;
                case 1: continue;
                case 2: value ^= outer; // Falls through.
                case 3: value += inner; break;
            }
            if (value % 5 == 0) break;
        } while (++inner < (seed & 3));
        if (value % 11 == 0) break;
    }
    return value;
}

// A corner of one of many overlapping triangles.
vec4 corner(uint seed) {
    vec3 place = unpackUnorm4x8(churn(seed)).xyz;
    return vec4(place.xy * 2.0 - 1.0, place.z, 1.0);
}

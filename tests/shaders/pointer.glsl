// Valid accesses around one that goes through `address`. The tests find each line by its comment.
#include "words.glsl"

layout(buffer_reference, std430, buffer_reference_align = 4) readonly restrict buffer Constants { uint at[]; };

const uint EVERYONE = ~0u;

uint fetch(Words from, uint index) {
    return from.at[index]; // read
}

void put(Words to, uint index, uint value) {
    to.at[index] = value; // write
}

uint count(Words counters, uint index) {
    return atomicAdd(counters.at[index], 1); // atomic
}

// A compiler may move this load, since nothing can change what it reads.
uint look_up(restrict Constants constants, uint index) {
    return constants.at[index]; // readonly
}

uint work(uint id) {
    uint value = table.at[id] + table.at[id ^ 1];
    results.at[id] = value;
    uvec2 chosen = victim == EVERYONE || victim == id ? address : uvec2(spare);
    switch (mode) {
        case 0: value += fetch(Words(chosen), id); break;
        case 1: put(Words(chosen), id, value); break;
        case 2: value += count(Words(chosen), id); break;
        case 3: value += look_up(Constants(chosen), id); break;
    }
    results.at[id] += value + table.at[id ^ 2];
    return value;
}

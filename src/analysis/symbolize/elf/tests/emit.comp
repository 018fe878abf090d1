// The source that emit.ll stands for. It is never compiled.
#include "pool.glsl"

void spawn(Pool pool, uint slot) {
    uint seed = scramble(slot);
    pool.items[slot] = seed;
}

void main() {
    for (uint slot = first; slot < pool.count; slot++) {
        spawn(pool, slot);
    }
    pool.done = 1;
}

void retire(Pool pool, uint slot) {
    pool.done = scramble(slot);
}

void idle(Pool pool) {
    pool.done = 7;
}

RWStructuredBuffer<uint> pool : register(u0);

void spawn(uint slot, uint value) {
    uint mixed = value * 747796405u + slot;
    pool[slot + 1] = mixed; // indexed store
}

[numthreads(64, 1, 1)]
void main(uint3 thread : SV_DispatchThreadID) {
    for (uint j = 0; j < pool[0]; j++) { // open loop
        spawn(thread.x, j);
    }
}

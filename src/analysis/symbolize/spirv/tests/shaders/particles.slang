struct Push { uint* pool; uint count; };
[[vk::push_constant]] ConstantBuffer<Push> push;

void spawn(uint slot, uint value) {
    uint mixed = value * 747796405u + slot;
    push.pool[slot + 1] = mixed; // address store
}

[shader("compute")]
[numthreads(64, 1, 1)]
void main(uint3 thread : SV_DispatchThreadID) {
    for (uint i = 0; i < 4; i++) { // counted loop
        push.pool[i] = thread.y;
    }
    for (uint j = 0; j < push.count; j++) { // open loop
        spawn(thread.x, j); // outer call
    }
}

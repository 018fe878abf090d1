[shader("compute")] [numthreads(64, 1, 1)]
void walk(uint3 id: SV_DispatchThreadID, RWStructuredBuffer<float> position, StructuredBuffer<uint> next) {
    uint node = id.x;
    while (node != 0xffffffff) {
        for (int i = 0; i < 100; i++) position[id.x] = sin(position[id.x] + node);
        node = next[node];
    }
}

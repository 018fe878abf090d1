[shader("compute")]
[numthreads(64, 1, 1)]
void main(uint3 thread : SV_DispatchThreadID, RWStructuredBuffer<float> cells, StructuredBuffer<uint> next) {
    uint node = thread.x;
    while (node != 0xffffffff) { // endless
        for (int i = 0; i < 100; i++) cells[thread.x] = sin(cells[thread.x] + node);
        node = next[node];
    }
    do { // endless
        for (int j = 0; j < 100; j++) cells[1] = sin(cells[1]);
        node = next[node + 1];
    } while (node != 7);
    while (true) { // endless
        for (int k = 0; k < 100; k++) cells[2] = sin(cells[2]);
        if (next[node] == 3) break;
        node++;
    }
    for (uint link = node; link != 9; link = next[link]) { // endless
        for (int m = 0; m < 100; m++) cells[3] = sin(cells[3]);
    }
}

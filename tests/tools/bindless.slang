[shader("compute")] [numthreads(64, 1, 1)]
void integrate(uint3 id: SV_DispatchThreadID, RWStructuredBuffer<float> position, StructuredBuffer<float> velocity) {
    position[id.x] += velocity[id.x] * 0.01;
}

[shader("compute")] [numthreads(64, 1, 1)]
void tint(uint3 id: SV_DispatchThreadID, RWStructuredBuffer<float> position, uniform Texture2D<float4>.Handle albedo) {
    float red = albedo.Load(int3(id.x % 1024, id.x / 8, 0)).x;
    position[id.x] = red;
}

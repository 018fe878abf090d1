/* d3d11.exe [draw] [COUNT]: a few frames of labelled D3D11 work on named objects.
 * In frame 3 one dispatch has COUNT groups, or one draw has COUNT vertices (default 777).
 * D3D11_END=crash makes an access violation after the last frame, and D3D11_END=wait waits there to be ended.
 * D3D11_END=bench then draws 20 more frames for each line of input, and prints the nanoseconds for each draw. */
#define COBJMACROS
#include <initguid.h>
#include <d3d11_1.h>
#include <d3dcompiler.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(call) do { HRESULT r = (call); if (FAILED(r)) { printf("%s: %#lx\n", #call, r); exit(1); } } while (0)
#define NAME(object, text) ID3D11DeviceChild_SetPrivateData((ID3D11DeviceChild *)object, &WKPDID_D3DDebugObjectName, strlen(text), text)
#define CODE(blob) ID3D10Blob_GetBufferPointer(blob), ID3D10Blob_GetBufferSize(blob)

static const char source[] =
    "RWBuffer<uint> pool : register(u0);\n"
    "[numthreads(1, 1, 1)] void emit(uint3 id : SV_DispatchThreadID) { pool[id.x] = id.x; }\n"
    "float4 vertex(uint id : SV_VertexID) : SV_Position { return float4(id & 1, id & 2, 0, 1); }\n"
    "float4 pixel() : SV_Target { return float4(1, 0, 0, 1); }\n";

static ID3DBlob *compile(const char *entry, const char *model) {
    ID3DBlob *code, *errors = NULL;
    if (SUCCEEDED(D3DCompile(source, strlen(source), "particles.hlsl", NULL, NULL, entry, model, 0, 0, &code, &errors))) return code;
    printf("%s\n", errors ? (char *)ID3D10Blob_GetBufferPointer(errors) : "cannot compile");
    exit(1);
}

int main(int argc, char **argv) {
    int draw = argc > 1 && !strcmp(argv[1], "draw");
    UINT count = argc > 1 + draw ? atoi(argv[1 + draw]) : 777;
    setvbuf(stdout, NULL, _IONBF, 0);
    ID3D11Device *device;
    ID3D11DeviceContext *context;
    ID3DUserDefinedAnnotation *labels;
    CHECK(D3D11CreateDevice(NULL, D3D_DRIVER_TYPE_HARDWARE, NULL, 0, NULL, 0, D3D11_SDK_VERSION, &device, NULL, &context));
    CHECK(ID3D11DeviceContext_QueryInterface(context, &IID_ID3DUserDefinedAnnotation, (void **)&labels));

    ID3D11ComputeShader *emit;
    ID3D11VertexShader *vertex;
    ID3D11PixelShader *pixel;
    ID3DBlob *cs = compile("emit", "cs_5_0"), *vs = compile("vertex", "vs_5_0"), *ps = compile("pixel", "ps_5_0");
    CHECK(device->lpVtbl->CreateComputeShader(device, CODE(cs), NULL, &emit));
    CHECK(device->lpVtbl->CreateVertexShader(device, CODE(vs), NULL, &vertex));
    CHECK(device->lpVtbl->CreatePixelShader(device, CODE(ps), NULL, &pixel));
    NAME(emit, "EmitParticles");
    NAME(vertex, "SkyVertex");
    NAME(pixel, "SkyPixel");

    ID3D11Buffer *pool, *readback;
    ID3D11UnorderedAccessView *pool_view;
    D3D11_BUFFER_DESC pool_desc = {1 << 20, D3D11_USAGE_DEFAULT, D3D11_BIND_UNORDERED_ACCESS};
    D3D11_BUFFER_DESC readback_desc = {1 << 20, D3D11_USAGE_STAGING, 0, D3D11_CPU_ACCESS_READ};
    D3D11_UNORDERED_ACCESS_VIEW_DESC view_desc = {DXGI_FORMAT_R32_UINT, D3D11_UAV_DIMENSION_BUFFER, .Buffer = {0, 1 << 18}};
    CHECK(ID3D11Device_CreateBuffer(device, &pool_desc, NULL, &pool));
    CHECK(ID3D11Device_CreateBuffer(device, &readback_desc, NULL, &readback));
    NAME(pool, "ParticlePool");
    CHECK(ID3D11Device_CreateUnorderedAccessView(device, (ID3D11Resource *)pool, &view_desc, &pool_view));

    ID3D11Texture2D *target;
    ID3D11RenderTargetView *target_view;
    D3D11_TEXTURE2D_DESC target_desc = {256, 256, 1, 1, DXGI_FORMAT_R8G8B8A8_UNORM, {1, 0}, D3D11_USAGE_DEFAULT, D3D11_BIND_RENDER_TARGET};
    CHECK(ID3D11Device_CreateTexture2D(device, &target_desc, NULL, &target));
    NAME(target, "SceneColor");
    CHECK(ID3D11Device_CreateRenderTargetView(device, (ID3D11Resource *)target, NULL, &target_view));

    ID3D11DeviceContext_CSSetShader(context, emit, NULL, 0);
    ID3D11DeviceContext_CSSetUnorderedAccessViews(context, 0, 1, &pool_view, NULL);
    ID3D11DeviceContext_VSSetShader(context, vertex, NULL, 0);
    ID3D11DeviceContext_PSSetShader(context, pixel, NULL, 0);
    ID3D11DeviceContext_IASetPrimitiveTopology(context, D3D11_PRIMITIVE_TOPOLOGY_TRIANGLELIST);
    D3D11_VIEWPORT viewport = {0, 0, 256, 256, 0, 1};
    ID3D11DeviceContext_RSSetViewports(context, 1, &viewport);
    ID3D11DeviceContext_OMSetRenderTargets(context, 1, &target_view, NULL);

    for (int frame = 0; frame < 8; frame++) {
        ID3DUserDefinedAnnotation_BeginEvent(labels, L"Frame");
        ID3DUserDefinedAnnotation_BeginEvent(labels, L"Particles");
        ID3D11DeviceContext_Dispatch(context, frame == 3 && !draw ? count : 16, 1, 1);
        ID3DUserDefinedAnnotation_EndEvent(labels);
        ID3DUserDefinedAnnotation_BeginEvent(labels, L"Sky");
        ID3D11DeviceContext_Draw(context, frame == 3 && draw ? count : 6, 0);
        ID3DUserDefinedAnnotation_EndEvent(labels);
        ID3D11DeviceContext_CopyResource(context, (ID3D11Resource *)readback, (ID3D11Resource *)pool);
        ID3DUserDefinedAnnotation_EndEvent(labels);
        ID3D11DeviceContext_Flush(context);
        Sleep(100);
        HRESULT removed = ID3D11Device_GetDeviceRemovedReason(device);
        if (FAILED(removed)) {
            printf("frame %d: device removed, %#lx\n", frame, removed);
            TerminateProcess(GetCurrentProcess(), 3);
        }
    }
    D3D11_MAPPED_SUBRESOURCE mapped;
    CHECK(ID3D11DeviceContext_Map(context, (ID3D11Resource *)readback, 0, D3D11_MAP_READ, 0, &mapped));
    printf("done, pool[5] = %u\n", ((UINT *)mapped.pData)[5]);
    const char *end = getenv("D3D11_END");
    if (end && !strcmp(end, "crash")) *(volatile int *)(intptr_t)argc = 0;
    if (end && !strcmp(end, "wait")) Sleep(60000);
    for (char line[8]; end && !strcmp(end, "bench") && fgets(line, sizeof line, stdin);) {
        enum { FRAMES = 20, DRAWS = 5000, DRAWS_IN_A_LABEL = 20 };
        LARGE_INTEGER start, stop, frequency;
        ID3D11DeviceContext_Unmap(context, (ID3D11Resource *)readback, 0);
        QueryPerformanceCounter(&start);
        for (int done = 0; done < FRAMES * DRAWS; done += DRAWS_IN_A_LABEL) {
            ID3DUserDefinedAnnotation_BeginEvent(labels, L"Props");
            for (int i = 0; i < DRAWS_IN_A_LABEL; i++) {
                /* Without a change of state, DXVK could join the draws into one. */
                viewport.Width = 200 + i;
                ID3D11DeviceContext_RSSetViewports(context, 1, &viewport);
                ID3D11DeviceContext_Draw(context, 3, 0);
            }
            ID3DUserDefinedAnnotation_EndEvent(labels);
            if (done % DRAWS == 0) ID3D11DeviceContext_Flush(context);
        }
        /* This waits for DXVK's own thread. */
        ID3D11DeviceContext_CopyResource(context, (ID3D11Resource *)readback, (ID3D11Resource *)pool);
        CHECK(ID3D11DeviceContext_Map(context, (ID3D11Resource *)readback, 0, D3D11_MAP_READ, 0, &mapped));
        QueryPerformanceCounter(&stop);
        QueryPerformanceFrequency(&frequency);
        printf("%.1f\n", 1e9 * (stop.QuadPart - start.QuadPart) / frequency.QuadPart / (FRAMES * DRAWS));
    }
    return 0;
}

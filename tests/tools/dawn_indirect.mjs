// A Dawn program: each frame is an indirect dispatch, a pass that clears and draws indirectly, and a copy.
// Its argument is the folder of the `webgpu` package.
const { create, globals } = await import(`${process.argv[2]}/index.js`);
Object.assign(globalThis, globals);

// Dawn stops working when this is collected.
globalThis.gpu = create(['backend=vulkan']);
const device = await (await gpu.requestAdapter()).requestDevice();
device.lost.then(info => info.reason == 'destroyed' || process.exit(3));

const module = device.createShaderModule({
  code: `
    @group(0) @binding(0) var<storage, read_write> blades: array<vec2f>;
    @group(0) @binding(0) var<storage> placed: array<vec2f>;
    @compute @workgroup_size(64) fn sway(@builtin(global_invocation_id) id: vec3u) {
      blades[id.x] = sin(blades[id.x] + vec2f(f32(id.x), 1));
    }
    @vertex fn place(@builtin(vertex_index) v: u32, @builtin(instance_index) i: u32) -> @builtin(position) vec4f {
      return vec4f(placed[i] + vec2f(f32(v & 1), f32(v >> 1)) * 0.05, 0, 1);
    }
    @fragment fn shade() -> @location(0) vec4f { return vec4f(0, 1, 0, 1); }`,
});
const format = 'rgba8unorm';
const sway = device.createComputePipeline({ layout: 'auto', compute: { module } });
const grass = device.createRenderPipeline({ layout: 'auto', vertex: { module }, fragment: { module, targets: [{ format }] } });

function filled(data, usage) {
  const buffer = device.createBuffer({ size: data.byteLength, usage: usage | GPUBufferUsage.COPY_DST });
  device.queue.writeBuffer(buffer, 0, data);
  return buffer;
}

const blades = filled(new Float32Array(512), GPUBufferUsage.STORAGE);
const indices = filled(new Uint32Array([0, 1, 2]), GPUBufferUsage.INDEX);
const counts = filled(new Uint32Array([4, 1, 1, 0, 3, 256, 0, 0, 0]), GPUBufferUsage.INDIRECT);
const pixels = device.createBuffer({ size: 64 * 256, usage: GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ });
const target = device.createTexture({ size: [64, 64], format, usage: GPUTextureUsage.RENDER_ATTACHMENT | GPUTextureUsage.COPY_SRC });

function bind(pass, pipeline) {
  const entries = [{ binding: 0, resource: { buffer: blades } }];
  pass.setPipeline(pipeline);
  pass.setBindGroup(0, device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries }));
}

for (let frame = 0; frame < 3; frame++) {
  const encoder = device.createCommandEncoder();
  const compute = encoder.beginComputePass();
  bind(compute, sway);
  compute.dispatchWorkgroupsIndirect(counts, 0);
  compute.end();
  const render = encoder.beginRenderPass({ colorAttachments: [{ view: target.createView(), loadOp: 'clear', storeOp: 'store' }] });
  bind(render, grass);
  render.setIndexBuffer(indices, 'uint32');
  render.drawIndexedIndirect(counts, 16);
  render.end();
  encoder.copyTextureToBuffer({ texture: target }, { buffer: pixels, bytesPerRow: 256 }, [64, 64]);
  device.queue.submit([encoder.finish()]);
}
await pixels.mapAsync(GPUMapMode.READ);
device.destroy();
process.exit(0);

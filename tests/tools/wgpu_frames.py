"""A wgpu program: each frame fills a buffer in a compute pass, draws from it, and prints a hash of the picture."""

import hashlib

import wgpu
from wgpu.backends.wgpu_native.extras import set_instance_extras

SIZE = 64
SHADERS = """
@group(0) @binding(0) var<storage, read_write> corners: array<vec2f>;

@compute @workgroup_size(1)
fn emit(@builtin(global_invocation_id) id: vec3u) {
    let angle = f32(id.x) * 2.0 + corners[id.x].x;
    corners[id.x] = vec2f(cos(angle), sin(angle));
}

@vertex
fn place(@location(0) corner: vec2f) -> @builtin(position) vec4f {
    return vec4f(corner, 0.0, 1.0);
}

@fragment
fn shade(@builtin(position) at: vec4f) -> @location(0) vec4f {
    return vec4f(at.xy / 64.0, 1.0, 1.0);
}
"""

# Without "Debug", wgpu keeps its labels from Vulkan.
set_instance_extras(backends=["Vulkan"], flags=["Debug"])
adapter = wgpu.gpu.request_adapter_sync()
print(adapter.summary, sorted(adapter.features), adapter.limits)
device = adapter.request_device_sync()

module = device.create_shader_module(label="Particles", code=SHADERS)
emit = device.create_compute_pipeline(
    label="EmitParticles", layout="auto", compute={"module": module, "entry_point": "emit"}
)
corner = {"array_stride": 8, "attributes": [{"format": "float32x2", "offset": 0, "shader_location": 0}]}
draw = device.create_render_pipeline(
    label="DrawParticles",
    layout="auto",
    vertex={"module": module, "entry_point": "place", "buffers": [corner]},
    fragment={"module": module, "entry_point": "shade", "targets": [{"format": "rgba8unorm"}]},
)
pool = device.create_buffer(label="ParticlePool", size=8 * 42, usage="STORAGE|VERTEX")
bindings = device.create_bind_group(
    layout=emit.get_bind_group_layout(0), entries=[{"binding": 0, "resource": {"buffer": pool}}]
)
picture = device.create_texture(size=(SIZE, SIZE, 1), format="rgba8unorm", usage="RENDER_ATTACHMENT|COPY_SRC")
colour = {"view": picture.create_view(), "load_op": "clear", "store_op": "store"}

for _ in range(3):
    encoder = device.create_command_encoder()
    encoder.push_debug_group("Frame")

    particles = encoder.begin_compute_pass(label="Particles")
    particles.set_pipeline(emit)
    particles.set_bind_group(0, bindings)
    particles.dispatch_workgroups(42)
    particles.end()

    sparks = encoder.begin_render_pass(label="Sparks", color_attachments=[colour])
    sparks.set_pipeline(draw)
    sparks.set_vertex_buffer(0, pool)
    sparks.draw(42)
    sparks.end()

    encoder.pop_debug_group()
    device.queue.submit([encoder.finish()])
    pixels = device.queue.read_texture({"texture": picture}, {"bytes_per_row": 4 * SIZE}, picture.size)
    print("picture", hashlib.sha256(pixels).hexdigest())

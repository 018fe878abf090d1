"""A SlangPy program that samples a texture through the bindless table. It prints the texture's element.

Its dispatches grow by one group each. With `freed`, the texture is destroyed before the last, of 64 groups.
"""

import gc
import sys
from pathlib import Path

import numpy as np
import slangpy as spy

COUNT = 4096

options = {"include_paths": [Path(__file__).parent], "debug_info": spy.SlangDebugInfoLevel.standard}
device = spy.Device(type=spy.DeviceType.vulkan, compiler_options=options, enable_hot_reload=False)
usage = spy.BufferUsage.shader_resource | spy.BufferUsage.unordered_access
position = device.create_buffer(data=np.zeros(COUNT, np.float32), usage=usage, label="position")
velocity = device.create_buffer(data=np.ones(COUNT, np.float32), usage=usage, label="velocity")
integrate, tint = (
    device.create_compute_kernel(device.load_program("bindless.slang", [name]))
    for name in ("integrate", "tint")
)
albedo = device.create_texture(
    format=spy.Format.rgba32_float,
    width=2048,
    height=2048,
    usage=spy.TextureUsage.shader_resource,
    label="albedo",
)
view = albedo.create_view()
handle = view.descriptor_handle_ro
print("element", handle.value, flush=True)

tint.dispatch([64, 1, 1], position=position, albedo=handle)
for groups in range(2, 8):
    integrate.dispatch([64 * groups, 1, 1], position=position, velocity=velocity)
    position, velocity = velocity, position
device.wait()
if "freed" in sys.argv:
    del view, albedo
    gc.collect()
    device.wait()
integrate.dispatch([64 * 8, 1, 1], position=position, velocity=velocity)
tint.dispatch([COUNT, 1, 1], position=position, albedo=handle)
print(position.to_numpy().view(np.float32).sum())

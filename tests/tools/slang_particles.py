"""A SlangPy program that follows a linked list in which each node points to itself."""

from pathlib import Path

import numpy as np
import slangpy as spy

COUNT = 4096

options = {"include_paths": [Path(__file__).parent], "debug_info": spy.SlangDebugInfoLevel.standard}
device = spy.Device(type=spy.DeviceType.vulkan, compiler_options=options, enable_hot_reload=False)
usage = spy.BufferUsage.shader_resource | spy.BufferUsage.unordered_access
position = device.create_buffer(data=np.zeros(COUNT, np.float32), usage=usage, label="position")
links = device.create_buffer(data=np.arange(COUNT, dtype=np.uint32), usage=usage, label="next")
walk = device.create_compute_kernel(device.load_program("particles.slang", ["walk"]))
walk.dispatch([COUNT, 1, 1], position=position, next=links)
print(position.to_numpy().view(np.float32).sum())

"""A Taichi program that diffuses heat in dispatches of 31 groups. With `loop`, one of 32 groups never ends.

Taichi records every command buffer for simultaneous use.
"""

import sys

import taichi as ti

SIZE = 64

ti.init(arch=ti.vulkan, enable_fallback=False, offline_cache=False, log_level=ti.WARN)


@ti.kernel
def diffuse(source: ti.types.ndarray(), target: ti.types.ndarray()):
    for i, j in ti.ndrange((1, SIZE - 1), (1, SIZE - 1)):
        target[i, j] = 1 + (source[i - 1, j] + source[i + 1, j] + source[i, j - 1] + source[i, j + 1]) / 4


@ti.kernel
def settle(grid: ti.types.ndarray()):
    for i, j in ti.ndrange(SIZE, SIZE):
        while grid[i, j] >= 0:
            grid[i, j] = grid[i, j] * 0.5 + 1


heat, scratch = ti.ndarray(ti.f32, (SIZE, SIZE)), ti.ndarray(ti.f32, (SIZE, SIZE))
for _ in range(2):
    diffuse(heat, scratch)
    diffuse(scratch, heat)
if "loop" in sys.argv:
    settle(heat)
print(heat.to_numpy().sum())

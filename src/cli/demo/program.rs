//! The small Vulkan program that `vkfault demo` captures.
//!
//! It has the classic bug: a level is unloaded, and its buffer stays in the particle emitter's descriptor set.
//! The shader is told to emit nothing and the real driver keeps the buffer, so only the simulated one ever faults.

use super::gpu::Gpu;
use ash::vk;

/// The simulation that makes the stale descriptor fault.
pub const SIMULATION: &str = "use-after-free@Particles";

const POOL_SIZE: u64 = 1 << 20;
const EMIT_SHADER: &[u8] = include_bytes!("shaders/emit.comp.spv");
const IDLE_SHADER: &[u8] = include_bytes!("shaders/idle.comp.spv");

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot load the Vulkan loader: {0}")]
    NoLoader(#[from] ash::LoadingError),
    #[error("found no Vulkan driver with a GPU that runs compute shaders")]
    NoGpu,
    #[error("the GPU has no memory for a storage buffer")]
    NoMemory,
    #[error("a built-in shader is not SPIR-V: {0}")]
    Shader(#[from] std::io::Error),
    #[error("a Vulkan call failed with VK_{0:?}")]
    Vulkan(#[from] vk::Result),
}

/// Loads a level, unloads it and renders a frame. Losing the device in that frame is the expected end.
pub fn play() -> Result<(), Error> {
    let mut gpu = Gpu::open()?;
    let cloth = gpu.pipeline(c"SimulateCloth", IDLE_SHADER)?;
    let emit = gpu.pipeline(c"EmitParticles", EMIT_SHADER)?;
    let tonemap = gpu.pipeline(c"Tonemap", IDLE_SHADER)?;

    let pool = gpu.create_buffer(c"ParticlePool", POOL_SIZE)?;
    gpu.run(c"Loading", |commands| commands.label(c"Load level", || commands.clear(&pool)))?;
    gpu.describe(&pool);
    gpu.destroy_buffer(pool);

    let frame = gpu.run(c"FrameCommands", |commands| {
        commands.label(c"Frame", || {
            commands.label(c"Physics", || commands.dispatch(cloth, 128));
            commands.barrier();
            commands.label(c"Particles", || {
                let particle_count = 0_u32;
                commands.bind_set();
                commands.push(&particle_count.to_ne_bytes());
                commands.dispatch(emit, 512);
            });
            commands.barrier();
            commands.label(c"Post-processing", || commands.dispatch(tonemap, 240));
        });
    });
    match frame {
        Ok(()) | Err(vk::Result::ERROR_DEVICE_LOST) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

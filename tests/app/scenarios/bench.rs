//! The workloads of scripts/bench. Each does one turn for every line on standard input, and prints one line.

use std::time::Instant;
use std::{io, thread};

use ash::prelude::VkResult;
use ash::{amd, vk};

use crate::args::Args;
use crate::gpu::{Buffer, Commands, Device, Instance, Pipeline, Target, layout, spirv};
use crate::scene::push_constants;

pub const ALL: &[(&str, super::Scenario)] =
    &[("frames", frames), ("small", small), ("start", start), ("churn", churn), ("huge", huge)];

const PAIRS: u32 = 5000;
const PAIRS_IN_A_LABEL: u32 = 100;
const FRAMES_IN_A_TURN: usize = 25;

pub fn number(args: &mut Args, key: &str, default: u32) -> u32 {
    args.value(key).map_or(default, |value| value.parse().unwrap())
}

pub fn turns() -> impl Iterator {
    io::stdin().lines().map_while(Result::ok)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

struct Work<'a> {
    pipelines: [Pipeline; 2],
    /// Indexed draws go here. Without it, the work is dispatches.
    target: Option<Target>,
    buffer: Buffer<'a>,
    /// The program writes two markers before each command itself, which is the least that a layer can cost.
    markers: Option<amd::buffer_marker::Device>,
}

impl<'a> Work<'a> {
    fn new(device: &'a Device<'a>, draws: bool, marks: bool) -> VkResult<Self> {
        let target = draws.then(|| Target::new(device, "Colour")).transpose()?;
        let pipeline = |name| match &target {
            Some(target) => Pipeline::graphics(device, name, target, "emit.vert", "white.frag"),
            None => Pipeline::compute(device, name, "emit.comp"),
        };
        Ok(Self {
            pipelines: [pipeline("Even")?, pipeline("Odd")?],
            buffer: Buffer::with_usage(device, "Data", 0x1000, vk::BufferUsageFlags::INDEX_BUFFER)?,
            markers: marks.then(|| amd::buffer_marker::Device::new(&device.instance.raw, &device.raw)),
            target,
        })
    }

    fn record(&self, commands: &Commands, pairs: u32) {
        let Some(target) = &self.target else { return self.record_pairs(commands, pairs) };
        // SAFETY: the command buffer is recording.
        unsafe {
            commands.device.raw.cmd_bind_index_buffer(commands.raw, self.buffer.raw, 0, vk::IndexType::UINT16)
        };
        commands.render(target, vk::SubpassContents::INLINE, || self.record_pairs(commands, pairs));
    }

    fn record_pairs(&self, commands: &Commands, pairs: u32) {
        let (device, raw) = (&commands.device.raw, commands.raw);
        let mut constants = [push_constants(self.buffer.address, false), vec![0; 4]].concat();
        for pipeline in self.pipelines.iter().cycle().take((pairs / PAIRS_IN_A_LABEL) as usize) {
            commands.begin_label("Batch");
            pipeline.bind(commands, &[]);
            for pair in 0..PAIRS_IN_A_LABEL {
                constants[12] = pair as u8;
                // SAFETY: the command buffer is recording, and all that the commands use is bound.
                unsafe {
                    device.cmd_push_constants(raw, pipeline.layout, vk::ShaderStageFlags::ALL, 0, &constants);
                    if let Some(markers) = &self.markers {
                        markers.cmd_write_buffer_marker(
                            raw,
                            vk::PipelineStageFlags::TOP_OF_PIPE,
                            self.buffer.raw,
                            0x800,
                            pair,
                        );
                        markers.cmd_write_buffer_marker(
                            raw,
                            vk::PipelineStageFlags::BOTTOM_OF_PIPE,
                            self.buffer.raw,
                            0x804,
                            pair,
                        );
                    }
                    match self.target {
                        Some(_) => device.cmd_draw_indexed(raw, 3, 1, 0, 0, 0),
                        None => device.cmd_dispatch(raw, 1, 1, 1),
                    }
                }
            }
            commands.end_label();
        }
    }
}

/// Takes `draws`, `own-markers` and `threads=`. A turn prints the nanoseconds for each pair of commands: to record
/// it, and to record and submit it.
fn frames(args: &mut Args) -> VkResult<()> {
    let (draws, marks, threads) = (args.flag("draws"), args.flag("own-markers"), number(args, "threads", 1));
    let instance = Instance::new()?;
    let extensions = Vec::from_iter(marks.then_some(amd::buffer_marker::NAME));
    let device = Device::with_extras(&instance, Default::default(), &extensions, std::ptr::null())?;
    let (queue, work) = (std::sync::Mutex::new(device.queue(0)?), Work::new(&device, draws, marks)?);
    let buffers = (0..threads).map(|_| Commands::primary(&device, 0)).collect::<VkResult<Vec<_>>>()?;
    let play = |commands: &Commands| {
        let start = Instant::now();
        commands.record(|commands| work.record(commands, PAIRS)).unwrap();
        let recorded = start.elapsed();
        let queue = queue.lock().unwrap();
        let start = Instant::now();
        queue.run(&[commands]).unwrap();
        [recorded, recorded + start.elapsed()].map(|time| time.as_nanos() as f64 / f64::from(PAIRS))
    };
    for _ in turns() {
        let times: Vec<[f64; 2]> = thread::scope(|scope| {
            let start = |commands| scope.spawn(move || [(); FRAMES_IN_A_TURN].map(|()| play(commands)));
            Vec::from_iter(buffers.iter().map(start))
                .into_iter()
                .flat_map(|thread| thread.join().unwrap())
                .collect()
        });
        let [recording, whole] = [0, 1].map(|part| median(times.iter().map(|time| time[part]).collect()));
        println!("{recording} {whole}");
    }
    Ok(())
}

/// Many small submissions, as a compute library makes them. A turn prints the nanoseconds for each: to record it, and to
/// record it, submit it and wait for it.
fn small(_: &mut Args) -> VkResult<()> {
    const DISPATCHES: usize = 8;
    const SUBMISSIONS_IN_A_TURN: usize = 2000;
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, commands, work) =
        (device.queue(0)?, Commands::primary(&device, 0)?, Work::new(&device, false, false)?);
    let constants = push_constants(work.buffer.address, false);
    let play = |_| {
        let start = Instant::now();
        let record = |commands: &Commands| {
            for pipeline in work.pipelines.iter().cycle().take(DISPATCHES) {
                pipeline.bind(commands, &constants);
                commands.dispatch(1);
                commands.barrier();
            }
        };
        commands.record(record).unwrap();
        let recorded = start.elapsed();
        queue.run(&[&commands]).unwrap();
        [recorded, start.elapsed()].map(|time| time.as_nanos() as f64)
    };
    for _ in turns() {
        let times = Vec::from_iter((0..SUBMISSIONS_IN_A_TURN).map(play));
        let [recording, whole] = [0, 1].map(|part| median(times.iter().map(|time| time[part]).collect()));
        println!("{recording} {whole}");
    }
    Ok(())
}

/// Takes no turns. It prints the milliseconds to list the GPUs, and then those to make a device.
fn start(_: &mut Args) -> VkResult<()> {
    let start = Instant::now();
    let instance = Instance::new()?;
    let listed = start.elapsed();
    let _device = Device::new(&instance, Default::default())?;
    println!("{} {}", listed.as_secs_f64() * 1e3, (start.elapsed() - listed).as_secs_f64() * 1e3);
    Ok(())
}

/// Takes `count=` and `shaders`. A turn makes that many submissions, each with a new buffer, or else that many
/// different shaders. It prints the process's id.
fn churn(args: &mut Args) -> VkResult<()> {
    let (count, shaders) = (number(args, "count", 1000), args.flag("shaders"));
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, commands) = (device.queue(0)?, Commands::primary(&device, 0)?);
    let (pipeline, layout) = (Pipeline::compute(&device, "Fill", "emit.comp")?, layout(&device)?);
    let mut code = spirv("idle.comp");
    for (turn, _) in turns().enumerate() {
        for index in 0..count {
            if shaders {
                // The header's generator word, which changes the hash and nothing else.
                code[2] += 1;
                make_and_drop_pipeline(&device, layout, &code)?;
            } else {
                let buffer = Buffer::new(&device, &format!("Transient {turn}.{index}"), 0x1000)?;
                commands.record(|commands| {
                    pipeline.bind(commands, &push_constants(buffer.address, false));
                    commands.label("Fill", || commands.dispatch(1));
                })?;
                queue.run(&[&commands])?;
            }
        }
        println!("{}", std::process::id());
    }
    Ok(())
}

fn make_and_drop_pipeline(device: &Device, layout: vk::PipelineLayout, code: &[u32]) -> VkResult<()> {
    // SAFETY: the structs outlive the calls, and nothing uses either object.
    unsafe {
        let module =
            device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(code), None)?;
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(module)
            .name(c"main");
        let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(layout);
        let made = device
            .raw
            .create_compute_pipelines(Default::default(), &[info], None)
            .map_err(|failure| failure.1)?;
        device.raw.destroy_pipeline(made[0], None);
        device.raw.destroy_shader_module(module, None);
    }
    Ok(())
}

/// Takes `commands=` and `buffers=`, and takes no turns. The label `Guilty` is in the middle of its one submission.
fn huge(args: &mut Args) -> VkResult<()> {
    const SIZE: u64 = 0x1000;
    let (commands, buffers) = (number(args, "commands", 1000), number(args, "buffers", 100));
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, work) = (device.queue(0)?, Work::new(&device, false, false)?);
    let info = vk::BufferCreateInfo::default().size(SIZE).usage(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS);
    let needs = vk::MemoryRequirements {
        size: SIZE * u64::from(buffers),
        alignment: SIZE,
        memory_type_bits: u32::MAX,
    };
    let memory = device.allocate(needs, Default::default())?;
    for index in 0..u64::from(buffers) {
        // SAFETY: the buffer fits its place. The process ends with the device lost, so nothing is destroyed.
        unsafe {
            let buffer = device.raw.create_buffer(&info, None)?;
            device.raw.bind_buffer_memory(buffer, memory, index * SIZE)?;
            device.name(buffer, &format!("Mesh {index}"))?;
        }
    }
    let freed = Buffer::new(&device, "Freed", 1 << 20)?.address;
    let frame = queue.record(|recording| {
        work.record(recording, commands / 2);
        work.pipelines[0].bind(recording, &push_constants(freed, false));
        recording.label("Guilty", || recording.dispatch(1));
        work.record(recording, commands / 2);
    })?;
    queue.run(&[&frame])
}

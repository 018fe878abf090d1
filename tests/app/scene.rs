//! The frame that most scenarios render: one guilty command among innocent ones.
//!
//! ```text
//! Frame
//!   Before      dispatch, barrier
//!   Sky         an innocent command of the guilty one's kind
//!   Particles   the guilty command: pipeline EmitParticles, given the address of ParticlePool
//!   Sparks      another innocent one, with no barrier before it
//!   After       barrier, dispatch
//! ```

use std::sync::Mutex;

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Buffer, Commands, Device, Pipeline, Queue, Target};
use crate::rig;

/// The groups or vertices of the guilty command. Each writes one word.
pub const GUILTY_COUNT: u32 = 4242;
const POOL_SIZE: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Bug {
    None,
    Freed,
    PastEnd,
    NearNull,
    Hang,
    Wild,
    /// A fault inside the live pool, which only the rig can give.
    Refused,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Command {
    Dispatch,
    Draw,
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub bug: Bug,
    pub command: Command,
}

impl Plan {
    /// Takes `bug=` and `command=`.
    pub fn from(args: &mut Args) -> Self {
        let bugs = [
            ("none", Bug::None),
            ("freed", Bug::Freed),
            ("past-end", Bug::PastEnd),
            ("near-null", Bug::NearNull),
            ("hang", Bug::Hang),
            ("wild", Bug::Wild),
            ("refused", Bug::Refused),
        ];
        let commands = [("dispatch", Command::Dispatch), ("draw", Command::Draw)];
        Self { bug: args.choice("bug", &bugs), command: args.choice("command", &commands) }
    }

    pub fn healthy(self) -> Self {
        Self { bug: Bug::None, ..self }
    }
}

pub struct Scene<'a> {
    plan: Plan,
    pub target: Target,
    simulate: Pipeline,
    innocent: Pipeline,
    guilty: Pipeline,
    scratch: Buffer<'a>,
    /// `None` once the bug has freed it.
    pool: Mutex<Option<Buffer<'a>>>,
    /// What the guilty command is given.
    pointer: u64,
    fault_address: Option<u64>,
}

impl<'a> Scene<'a> {
    pub fn new(device: &'a Device<'a>, plan: Plan) -> VkResult<Self> {
        Self::with_target(device, plan, Target::new(device, "SceneColour")?)
    }

    pub fn with_target(device: &'a Device<'a>, plan: Plan, target: Target) -> VkResult<Self> {
        let pipeline = |name| match plan.command {
            Command::Dispatch => Pipeline::compute(device, name, "emit.comp"),
            Command::Draw => Pipeline::graphics(device, name, &target, "emit.vert", "white.frag"),
        };
        let simulate = Pipeline::compute(device, "Simulate", "emit.comp")?;
        let (innocent, guilty) = (pipeline("Decorate")?, pipeline("EmitParticles")?);
        let scratch = Buffer::new(device, "Scratch", 0x1000)?;
        let pool = Buffer::new(device, "ParticlePool", POOL_SIZE)?;
        let end = pool.address + pool.size;
        let (pointer, fault_address) = match plan.bug {
            Bug::None | Bug::Hang => (pool.address, None),
            Bug::Freed => (pool.address, Some(pool.address + 0x3000)),
            Bug::PastEnd => (end - 0x1000, Some(end)),
            Bug::NearNull => (0x40, Some(0x40)),
            Bug::Wild => (0x5a5a_0000_0000, Some(0x5a5a_0000_0000)),
            Bug::Refused => (pool.address, Some(pool.address + 0x3000)),
        };
        let pool = Mutex::new(Some(pool));
        Ok(Self { plan, target, simulate, innocent, guilty, scratch, pool, pointer, fault_address })
    }

    /// The whole frame, in one command buffer.
    pub fn frame(&self, commands: &Commands) {
        self.frame_around(commands, || self.inline_pass(commands));
    }

    /// The frame, with `middle` in place of Sky, Particles and Sparks.
    pub fn frame_around(&self, commands: &Commands, middle: impl FnOnce()) {
        commands.label("Frame", || {
            commands.label("Before", || {
                self.simulate(commands);
                commands.barrier();
            });
            middle();
            commands.label("After", || {
                commands.barrier();
                self.simulate(commands);
            });
        });
    }

    /// An innocent dispatch.
    pub fn simulate(&self, commands: &Commands) {
        self.simulate.bind(commands, &push_constants(self.scratch.address, false));
        commands.dispatch(3);
    }

    /// The target of the pass, if the guilty command needs one.
    pub fn pass_target(&self) -> Option<&Target> {
        (self.plan.command == Command::Draw).then_some(&self.target)
    }

    /// Runs `body` inside a render pass if the guilty command needs one.
    pub fn pass(&self, commands: &Commands, contents: vk::SubpassContents, body: impl FnOnce()) {
        match self.pass_target() {
            Some(target) => commands.render(target, contents, body),
            None => body(),
        }
    }

    /// Sky, Particles and Sparks, in their pass.
    pub fn inline_pass(&self, commands: &Commands) {
        self.pass(commands, vk::SubpassContents::INLINE, || self.pass_contents(commands));
    }

    /// Sky, Particles and Sparks.
    pub fn pass_contents(&self, commands: &Commands) {
        let work = |label, pipeline: &Pipeline, constants: Vec<u8>, count| {
            commands.label(label, || {
                pipeline.bind(commands, &constants);
                match self.plan.command {
                    Command::Dispatch => commands.dispatch(count),
                    Command::Draw => commands.draw(count),
                }
            });
        };
        work("Sky", &self.innocent, push_constants(self.scratch.address + 0x100, false), 6);
        work(
            "Particles",
            &self.guilty,
            push_constants(self.pointer, self.plan.bug == Bug::Hang),
            GUILTY_COUNT,
        );
        work("Sparks", &self.innocent, push_constants(self.scratch.address + 0x200, false), 9);
    }

    /// Makes the bug strike at the next submission of the guilty command.
    pub fn arm(&self) {
        if self.plan.bug == Bug::Freed {
            *self.pool.lock().unwrap() = None;
        }
        if self.plan.bug != Bug::None {
            rig::arm(GUILTY_COUNT, self.fault_address);
        }
    }

    /// An innocent command buffer's contents.
    pub fn next_frame(&self, commands: &Commands) {
        commands.label("Next frame", || self.simulate(commands));
    }

    /// Arms the bug and runs `commands`, then one more frame, which is when RADV reports the loss.
    pub fn strike(&self, queue: &Queue, commands: &[&Commands]) -> VkResult<()> {
        let next = queue.record(|commands| self.next_frame(commands))?;
        self.arm();
        queue.run(commands)?;
        queue.run(&[&next])?;
        self.print_sum()
    }

    /// Records the frame and lets the bug strike.
    pub fn play(&self, queue: &Queue) -> VkResult<()> {
        self.strike(queue, &[&queue.record(|commands| self.frame(commands))?])
    }

    /// Shows what the guilty command wrote, on a driver that runs shaders.
    pub fn print_sum(&self) -> VkResult<()> {
        if let Some(pool) = &*self.pool.lock().unwrap() {
            println!("sum {}", pool.sum(GUILTY_COUNT)?);
        }
        Ok(())
    }
}

/// The `Push` block of emit.comp and emit.vert.
pub fn push_constants(address: u64, spin: bool) -> Vec<u8> {
    [&address.to_ne_bytes()[..], &u32::from(spin).to_ne_bytes()].concat()
}

//! Programs that make a recorder's life hard, between a healthy frame and the one that `bug=` spoils.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{self, Command};

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Buffer, Device, Instance, spirv};
use crate::scene::{Plan, Scene};

pub const ALL: &[(&str, super::Scenario)] = &[("mischief", run)];

type Act = fn(&Device, &Scene) -> VkResult<()>;

/// Takes `act=`, and `pause` to print `ready PID` and wait for a line, both before the act and after it.
fn run(args: &mut Args) -> VkResult<()> {
    let acts: [(&str, Act); 9] = [
        ("none", |_, _| Ok(())),
        ("scribble", |_, _| scribble(|at| (at.wrapping_mul(0x9e37_79b9) >> 13) as u8)),
        ("zero", |_, _| scribble(|_| 0)),
        ("truncate", |_, _| truncate(false)),
        ("force-truncate", |_, _| truncate(true)),
        ("fork", fork),
        ("exec", |_, _| exec()),
        ("churn", churn),
        ("hoard", hoard),
    ];
    let (act, plan, pauses) = (args.choice("act", &acts), Plan::from(args), args.flag("pause"));
    let pause = |word| {
        if pauses {
            println!("{word} {}", process::id());
            io::stdin().lines().next();
        }
    };
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, first) = (device.queue(0)?, Scene::new(&device, plan.healthy())?);
    first.play(&queue)?;
    pause("ready");
    act(&device, &first)?;
    pause("acted");
    Scene::new(&device, plan)?.play(&queue)
}

/// The addresses and paths of the mapped journals.
fn journals() -> Vec<(std::ops::Range<usize>, String)> {
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let parse = |line: &str| {
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        let [start, end] = [start, end].map(|number| usize::from_str_radix(number, 16).unwrap());
        Some((start..end, line[line.find('/')?..].to_owned()))
    };
    maps.lines().filter(|line| line.ends_with(".journal")).filter_map(parse).collect()
}

fn scribble(byte: fn(usize) -> u8) -> VkResult<()> {
    for at in journals().into_iter().flat_map(|journal| journal.0) {
        // SAFETY: it is mapped and writable. That it is not ours is the point.
        unsafe { (at as *mut u8).write_volatile(byte(at)) };
    }
    Ok(())
}

fn truncate(with_force: bool) -> VkResult<()> {
    for (_, path) in journals() {
        if with_force {
            fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        }
        eprintln!("truncating: {:?}", File::create(path).map(drop).map_err(|error| error.kind()));
    }
    Ok(())
}

/// One child records on the inherited device and exits. Another lives until the parent has gone.
fn fork(device: &Device, scene: &Scene) -> VkResult<()> {
    let (mut parent_gone, parent_lives) = io::pipe().unwrap();
    // SAFETY: the other threads are idle, and hold no lock.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            let queue = device.queue(0)?;
            let _commands = queue.record(|commands| scene.frame(commands))?;
            println!("the child recorded");
            // Mesa's exit handlers crash in a forked child, with or without a layer.
            libc::_exit(0);
        }
        let mut status = -1;
        libc::waitpid(child, &mut status, 0);
        assert_eq!(status, 0, "the child failed");
        if libc::fork() == 0 {
            drop(parent_lives);
            parent_gone.read_to_end(&mut Vec::new()).unwrap();
            println!("the other child outlived its parent");
            libc::_exit(0);
        }
    }
    std::mem::forget(parent_lives);
    Ok(())
}

/// Starts again without the act. The kernel's command line has the rig's dynamic linker too.
fn exec() -> VkResult<()> {
    let line = fs::read("/proc/self/cmdline").unwrap();
    let words = line[..line.len() - 1].split(|&byte| byte == 0).filter(|word| *word != b"act=exec");
    let mut words = words.map(OsStr::from_bytes);
    panic!("{}", Command::new(words.next().unwrap()).args(words).exec())
}

/// Makes enough objects and commands for a journal to grow by megabytes.
fn churn(device: &Device, scene: &Scene) -> VkResult<()> {
    for _ in 0..2000 {
        Buffer::new(device, &"Streamed".repeat(16), 0x1000)?;
    }
    let queue = device.queue(0)?;
    queue.record(|commands| (0..20_000).for_each(|_| scene.simulate(commands))).map(drop)
}

/// Makes 100 MiB of distinct shader modules and 8 devices, and keeps the devices.
fn hoard(device: &Device, _: &Scene) -> VkResult<()> {
    const NO_OPERATION: u32 = 1 << 16;
    const GENERATOR_WORD: usize = 2;
    let mut code = spirv("emit.comp");
    code.resize(1 << 18, NO_OPERATION);
    for serial in 0..100 {
        code[GENERATOR_WORD] = serial;
        // SAFETY: `code` outlives the call, and nothing uses the module.
        unsafe {
            let module =
                device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
            device.raw.destroy_shader_module(module, None);
        }
    }
    (0..8).try_for_each(|_| Device::new(device.instance, Default::default()).map(std::mem::forget))
}

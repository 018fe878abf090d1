//! The guilty draw, in passes that have several views or several parts.

use ash::prelude::VkResult;
use ash::vk::RenderingFlags as Flags;
use ash::{khr, vk};

use crate::args::Args;
use crate::gpu::{Buffer, Commands, Device, Instance, Queue, Target};
use crate::scene::{Command, Plan, Scene};

pub fn multiview(args: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let features = vk::PhysicalDeviceMultiviewFeatures::default().multiview(true);
    let device = Device::with_extras(&instance, Default::default(), &[], (&raw const features).cast())?;
    let scene = drawing(&device, args, Target::with_views(&device, "Eyes", 2)?)?;
    let queue = device.queue(0)?;
    scene.play(&queue)?;
    print_lit_pixels(&device, &queue, &scene.target)
}

#[derive(Clone, Copy, PartialEq)]
enum Middle {
    /// In the same command buffer as the other parts.
    Inline,
    /// Each part has a primary of its own, and one without commands lies between the first two.
    Primary,
    /// A secondary resumes the pass and suspends it again.
    Secondary,
    /// The primary resumes the pass, and a secondary draws in it.
    Contents,
}

/// One dynamic pass in three parts, with the draws in the middle one. `middle=` says where that is recorded.
pub fn suspended(args: &mut Args) -> VkResult<()> {
    let middles = [
        ("inline", Middle::Inline),
        ("primary", Middle::Primary),
        ("secondary", Middle::Secondary),
        ("contents", Middle::Contents),
    ];
    let middle = args.choice("middle", &middles);
    let instance = Instance::new()?;
    let features = vk::PhysicalDeviceDynamicRenderingFeatures::default().dynamic_rendering(true);
    let extensions = [khr::dynamic_rendering::NAME];
    let device =
        Device::with_extras(&instance, Default::default(), &extensions, (&raw const features).cast())?;
    let scene = drawing(&device, args, Target::without_pass(&device, "SceneColour")?)?;
    let (queue, target) = (device.queue(0)?, &scene.target);

    let between = Flags::RESUMING | Flags::SUSPENDING;
    let first = |commands: &Commands| {
        commands.begin_label("Frame");
        commands.discard(target);
        commands.render_dynamically(target, Flags::SUSPENDING, || ());
    };
    let second =
        |commands: &Commands| commands.render_dynamically(target, between, || scene.pass_contents(commands));
    let third = |commands: &Commands| {
        commands.render_dynamically(target, Flags::RESUMING, || ());
        commands.barrier();
        commands.end_label();
    };

    let inherited = vk::CommandBufferInheritanceRenderingInfo::default()
        .flags(between)
        .color_attachment_formats(&[Target::FORMAT])
        .rasterization_samples(vk::SampleCountFlags::TYPE_1);
    let mut secondary = Commands::secondary(&device, (middle == Middle::Contents).then_some(target))?;
    secondary.inheritance.p_next = (&raw const inherited).cast();

    // All is recorded in the order in which it runs, so that a trace of the calls shows what lies between the parts.
    let frame = match middle {
        Middle::Primary => {
            vec![queue.record(first)?, queue.record(|_| ())?, queue.record(second)?, queue.record(third)?]
        }
        _ => vec![queue.record(|commands| {
            let execute = |body: &dyn Fn(&Commands)| {
                secondary.record(body).expect("cannot record the secondary");
                commands.execute(&secondary);
            };
            first(commands);
            match middle {
                Middle::Inline | Middle::Primary => second(commands),
                Middle::Secondary => execute(&second),
                Middle::Contents => {
                    let flags = between | Flags::CONTENTS_SECONDARY_COMMAND_BUFFERS;
                    commands
                        .render_dynamically(target, flags, || execute(&|inner| scene.pass_contents(inner)));
                }
            }
            third(commands);
        })?],
    };
    scene.strike(&queue, &Vec::from_iter(&frame))?;
    print_lit_pixels(&device, &queue, target)
}

fn drawing<'a>(device: &'a Device<'a>, args: &mut Args, target: Target) -> VkResult<Scene<'a>> {
    Scene::with_target(device, Plan { command: Command::Draw, ..Plan::from(args) }, target)
}

/// The frame lights one pixel in each view.
fn print_lit_pixels(device: &Device, queue: &Queue, target: &Target) -> VkResult<()> {
    let picture = Buffer::new(device, "Picture", Target::BYTES as u64 * u64::from(target.layers))?;
    queue.run(&[&queue.record(|commands| {
        commands.barrier();
        commands.copy_picture(target, &picture);
        commands.barrier();
    })?])?;
    println!("lit pixels {}", picture.read()?.chunks(4).filter(|pixel| *pixel == [0xff; 4]).count());
    Ok(())
}

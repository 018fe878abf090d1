//! An ordinary Vulkan program that commits bugs on request. It knows nothing about vkfault.
//!
//! `testapp SCENARIO [FLAG | KEY=VALUE]...` exits with 0 when all went well, with 3 when the device
//! was lost, and with a panic otherwise. `TESTAPP_SHADERS` names the folder of compiled shaders.

mod args;
mod fiber;
mod gpu;
mod rig;
mod scenarios;
mod scene;

use std::process::ExitCode;

use ash::vk;

fn main() -> ExitCode {
    let mut words = std::env::args().skip(1);
    let name = words.next().unwrap_or_default();
    let Some((_, scenario)) = scenarios::all().find(|(known, _)| *known == name) else {
        let names: Vec<_> = scenarios::all().map(|(name, _)| *name).collect();
        eprintln!("usage: testapp {} [FLAG | KEY=VALUE]...", names.join("|"));
        return ExitCode::from(2);
    };
    let mut args = args::Args::new(words);
    let result = match args.flag("small-stack") {
        true => fiber::run(|| scenario(&mut args)),
        false => scenario(&mut args),
    };
    args.reject_unused();
    match result {
        Ok(()) => {
            println!("finished");
            ExitCode::SUCCESS
        }
        Err(vk::Result::ERROR_DEVICE_LOST) => {
            println!("device lost");
            ExitCode::from(3)
        }
        Err(error) => panic!("Vulkan returned {error:?}"),
    }
}

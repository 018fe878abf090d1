//! What the program can be asked to do. Most scenarios take `bug=` and `command=`; see `Plan`.

mod aftermath;
mod bench;
mod bulk;
mod caching;
mod concurrency;
mod crowd;
mod descriptors;
mod family;
mod fault;
mod features;
mod labels;
mod mischief;
mod observe;
mod origins;
mod rules;
mod shader;
mod sources;
mod stalls;
mod trace;
mod transfers;
mod usage;

use ash::prelude::VkResult;

use crate::args::Args;

type Scenario = fn(&mut Args) -> VkResult<()>;

pub fn all() -> impl Iterator<Item = &'static (&'static str, Scenario)> {
    [
        BASIC,
        bench::ALL,
        bulk::ALL,
        descriptors::ALL,
        mischief::ALL,
        usage::ALL,
        caching::ALL,
        rules::ALL,
        shader::ALL,
        sources::ALL,
        stalls::ALL,
        trace::ALL,
    ]
    .into_iter()
    .flatten()
}

const BASIC: &[(&str, Scenario)] = &[
    ("abort", aftermath::abort),
    ("api-1.0", features::api_1_0),
    ("carry-on", aftermath::carry_on),
    ("crowd", crowd::run),
    ("devices", concurrency::devices),
    ("family", family::run),
    ("fault", fault::run),
    ("features", features::chain),
    ("instances", concurrency::instances),
    ("invalid-call", observe::invalid_call),
    ("labels", labels::run),
    ("names", labels::hostile),
    ("observe", observe::run),
    ("origin", origins::run),
    ("queues", concurrency::queues),
    ("recreate", aftermath::recreate),
    ("retry", aftermath::retry),
    ("threads", concurrency::threads),
    ("transfers", transfers::run),
];

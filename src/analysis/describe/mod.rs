//! Builds the report from what the earlier stages found. It decides nothing.

mod bindings;
mod crashes;
mod faults;
mod missing;
mod shader_names;
mod stacks;
mod suspects;
mod system;
mod timeline;
mod tree;

use super::blame::Blame;
use super::locate::Lines;
use super::reconstruct::{Scene, enum_names};
use super::vendor::header;
use super::verdict::{Advice, Conclusion, Judgement};
use crate::report::{Hex, Report, SCHEMA_VERSION, Verdict, VerdictKind};

/// `kinds` has the verdict on each crash of a log that is analysed by itself.
pub fn report<'a>(
    scene: &Scene<'a>,
    blame: &Blame<'a>,
    judgement: Judgement,
    lines: Lines,
    kinds: &[VerdictKind],
) -> Report {
    let Judgement { conclusion, log_advice, blamed, entries, signature } = judgement;
    let (facts, commands, ranking) = (scene.facts, scene.commands(), &blame.ranking);
    let (capture, device, binary) = (facts.capture.as_ref(), facts.device.as_ref(), &facts.vendor_binary);
    let names = shader_names::ShaderNames::new(facts);
    let suspects =
        ranking.accused.iter().zip(lines.of_suspects).enumerate().map(|(place, (accused, locations))| {
            // That index belongs to the first suspect's site alone.
            let mut suspect =
                suspects::suspect(scene, &names, accused, blamed.filter(|_| place == 0), locations);
            bindings::add(&mut suspect, scene, accused, if place == 0 { &entries } else { &[] });
            suspect
        });
    let suspects = suspects.collect();
    let (queues, trees_are_cut) = tree::queues(facts, commands, &names, ranking);
    let sources = timeline::Sources {
        facts,
        incident: &scene.incident,
        commands,
        ranking,
        sync: &scene.sync,
        blocks: &scene.blocks,
        queues: &queues,
        site: blame.access.as_ref().map(|access| (&*access.site, blamed)),
    };
    let report = Report {
        blamed: stacks::blamed(scene, blame, blamed),
        schema_version: SCHEMA_VERSION,
        simulated: system::is_simulated(facts),
        trigger: system::trigger(facts),
        signature,
        missing: [missing::list(scene, blame, conclusion.kind, trees_are_cut), lines.missing].concat(),
        crashes: crashes::list(scene, conclusion.kind, kinds),
        verdict: verdict(scene, blame, conclusion, [lines.advice, log_advice].concat()),
        suspects,
        more_suspects: ranking.total - ranking.accused.len() as u64,
        faults: faults::describe(scene, blame, blamed),
        instructions: lines.instructions,
        shader_trace: lines.shader_trace,
        kernel_log: crashes::log(scene),
        loss: facts.loss.as_ref().map(system::loss),
        timeline: sources.timeline(),
        queues,
        queue_waits: scene.blocks.describe(),
        host_waits: scene.host_waits.clone(),
        vendor_binary: (!binary.is_empty()).then(|| header::decode(binary, device)),
        device: device.map(system::device),
        application: device.map(|device| system::application(&device.application)),
        process: capture.map(|capture| system::process(&capture.process)),
        capture: capture.map(|capture| system::capture(capture, facts)),
    };
    Report { missing: [&report.missing[..], &stacks::unnamed(&report)].concat(), ..report }
}

fn verdict(scene: &Scene, blame: &Blame, conclusion: Conclusion, later_advice: Vec<Advice>) -> Verdict {
    let Conclusion { kind, confidence, summary, evidence, next_steps } = conclusion;
    let advice = [next_steps, later_advice].concat();
    let next_steps: Vec<_> = advice.iter().map(Advice::words).collect();
    let starts =
        advice.iter().zip(&next_steps).map(|(advice, words)| Some(words.len() - advice.command()?.len()));
    let command_starts = starts.collect();
    let failed =
        blame.access.as_ref().map(|access| access.address).filter(|_| kind != VerdictKind::DeviceFailure);
    let address = failed.map(|failed| Hex(failed.address.0));
    let (access, process) =
        (failed.map(|failed| enum_names::address_type(failed.address_type)), crashes::process(scene));
    Verdict { kind, confidence, summary, address, access, process, evidence, next_steps, command_starts }
}

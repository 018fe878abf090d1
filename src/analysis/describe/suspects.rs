//! Describes a suspect.

use super::shader_names::{ShaderNames, debug_name};
use crate::analysis::blame::leads::Lead;
use crate::analysis::blame::suspects::Accused;
use crate::analysis::reconstruct::address_space::Moment;
use crate::analysis::reconstruct::commands::{Commands, name, queue_labels, values};
use crate::analysis::reconstruct::objects::{self, clip};
use crate::analysis::reconstruct::steps::{Event, Step, Value};
use crate::analysis::reconstruct::{Scene, arguments, attachments, resources};
use crate::format::model::{Object, Stage};
use crate::report::{Argument, Attachment, Constant, Hex, Location, Shader, Suspect};

const MOST_CONSTANTS: usize = 64;

/// `blamed` is the candidate at its site that the verdict blames.
pub fn suspect(
    scene: &Scene,
    names: &ShaderNames,
    accused: &Accused,
    blamed: Option<usize>,
    locations: Vec<Location>,
) -> Suspect {
    let commands = scene.commands();
    let step = &commands.work.steps[accused.step];
    let submission = accused.submission;
    let recording = commands.work.scope(step.scope).recording;
    let argument = |value: Value| Argument {
        name: clip(&value.parameter.name),
        value: arguments::plain(commands, step, &value),
        description: arguments::meaning(commands, step, &value),
        indirect: value.indirect,
    };
    let leads = accused.site.iter().flat_map(|site| {
        let matters = move |lead: &&Lead| lead.is_telling(site) || lead.candidate == blamed;
        accused.leads.iter().filter(matters).map(|lead| lead.describe(site))
    });
    let moment = Moment::of(submission, scene.facts);
    let attachment = |attached: attachments::Attached| Attachment {
        role: attached.role,
        resource: resources::bound(scene, attached.image, moment),
    };
    let program = commands.stages(step).first().map(|&(program, _)| program);
    Suspect {
        command: name(step),
        arguments: values(step).map(argument).collect(),
        argument_summary: arguments::summary(commands, step),
        position: commands.position(accused.step),
        labels: [queue_labels(submission), commands.labels(step)].concat(),
        pipeline: commands.pipeline_name(step),
        pipeline_description: names.of_program(commands, step),
        pipeline_handle: commands.pipeline_handle(step).map(|handle| Hex(handle.0)),
        shaders: shaders(commands, names, step),
        locations,
        bindings: Vec::new(),
        more_bindings: 0,
        attachments: attachments::around(commands, accused.step).into_iter().map(attachment).collect(),
        recorded_at: recording
            .filter(|_| matches!(step.event, Event::Action { .. }))
            .map(|recording| scene.stacks.recorded(recording.id, step.number))
            .unwrap_or_default(),
        pipeline_created_at: program.map(|program| scene.stacks.created(program)).unwrap_or_default(),
        pipeline_destroyed_at: program
            .map(|program| scene.stacks.destroyed(&scene.objects, program))
            .unwrap_or_default(),
        confidence: accused.confidence,
        ties: accused.ties,
        state: step.state,
        leads: leads.collect(),
        queue: submission.queue,
        submission: submission.id.0,
        frame: submission.frame,
        command_buffer: recording.map(|recording| commands.command_buffer(recording, submission.time)),
        secondary: recording.is_some_and(|recording| recording.secondary),
        action: step.number,
    }
}

fn shaders(commands: Commands, names: &ShaderNames, step: &Step) -> Vec<Shader> {
    let describe = |(object, stage): (&Object, &Stage)| Shader {
        stage: objects::stage_name(stage.stage),
        name: debug_name(object, stage),
        source_name: names.in_code(stage),
        entry_point: clip(&stage.entry_point),
        hash: stage.shader.map(|hash| hash.to_string()),
        specialization: stage.specialization.iter().take(MOST_CONSTANTS).map(constant).collect(),
    };
    commands.stages(step).into_iter().map(describe).collect()
}

fn constant((id, bytes): &(u32, Vec<u8>)) -> Constant {
    Constant { id: *id, value: Hex(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))) }
}

//! Finds the images of the render pass that a command is in.

use super::commands::Commands;
use super::steps::{Event, Step, Value};
use crate::format::model::*;

/// Of the values of one command.
const MOST_VALUES: usize = 256;
const MOST_ATTACHMENTS: usize = 64;
/// `VkFormat`.
const DEPTH_ONLY: [i32; 3] = [124, 125, 126];
const STENCIL_ONLY: i32 = 127;

pub struct Attached<'a> {
    /// Such as `color 0`.
    pub role: String,
    pub image: &'a Object,
}

/// Those of the subpass that the step with this index is in, begins or ends.
pub fn around<'a>(commands: Commands<'a, '_>, index: usize) -> Vec<Attached<'a>> {
    let work = commands.work;
    let Some(run) = work.runs.iter().find(|run| run.steps.contains(&index)) else { return Vec::new() };
    let mut subpass = 0;
    // A secondary's steps lie among its primary's, so this finds a pass that the primary began.
    for (distance, step) in work.steps[run.steps.start..=index].iter().rev().enumerate() {
        match step.class() {
            Some(CommandClass::BeginPass) => return of_pass(commands, step, subpass),
            Some(CommandClass::NextPass) => subpass += 1,
            Some(CommandClass::EndPass) if distance > 0 => break,
            // The pass may have ended among them.
            _ if matches!(step.event, Event::Unrecorded(_)) => break,
            _ => {}
        }
    }
    Vec::new()
}

/// `begin` is the command that begins the pass.
pub fn of_pass<'a>(commands: Commands<'a, '_>, begin: &Step<'a>, subpass: u32) -> Vec<Attached<'a>> {
    let Event::Action { call, .. } = begin.event else { return Vec::new() };
    let (objects, time) = (commands.objects, commands.work.recorded(begin));
    let of_type = |object_type| {
        let values = call.values().take(MOST_VALUES);
        values.filter(move |value| value.parameter.value_type == ValueType::Handle(object_type))
    };
    let find = |object_type, value: Value| objects.at(object_type, Handle(value.value), time);
    let only = |object_type| find(object_type, of_type(object_type).next()?);
    let image = |view: Option<&'a Object>| objects.get(view?.parents.first()?.id);
    let views = of_type(ObjectType::IMAGE_VIEW);

    if of_type(ObjectType::FRAMEBUFFER).next().is_none() {
        let mut colors = 0;
        let attached = views.filter_map(|view| {
            let role = dynamic_role(&view.parameter.name, &mut colors)?;
            Some(Attached { role, image: image(find(ObjectType::IMAGE_VIEW, view))? })
        });
        return attached.take(MOST_ATTACHMENTS).collect();
    }

    // An imageless framebuffer gets its views from the command.
    let images: Vec<_> = match only(ObjectType::FRAMEBUFFER).map(|framebuffer| &framebuffer.parents[..]) {
        None | Some([]) => views.map(|view| image(find(ObjectType::IMAGE_VIEW, view))).collect(),
        Some(own) => own.iter().take(MOST_ATTACHMENTS).map(|view| image(objects.get(view.id))).collect(),
    };
    match only(ObjectType::RENDER_PASS).map(|pass| &pass.detail) {
        Some(ObjectDetail::RenderPass { uses }) => {
            let uses = uses.iter().take(MOST_VALUES).filter(|used| used.subpass == subpass);
            let attached = uses.filter_map(|used| {
                let image = (*images.get(used.attachment as usize)?)?;
                Some(Attached { role: subpass_role(used, image), image })
            });
            attached.take(MOST_ATTACHMENTS).collect()
        }
        // Older dumps have no render passes.
        _ => (images.into_iter().enumerate())
            .filter_map(|(index, image)| {
                Some(Attached { role: format!("attachment {index}"), image: image? })
            })
            .collect(),
    }
}

/// `colors` counts the color attachments so far. Each has its view before its resolve view.
fn dynamic_role(parameter: &str, colors: &mut u32) -> Option<String> {
    Some(match parameter.strip_prefix("pRenderingInfo.")? {
        "pColorAttachments.imageView" => {
            *colors += 1;
            format!("color {}", *colors - 1)
        }
        "pColorAttachments.resolveImageView" => format!("resolve {}", colors.checked_sub(1)?),
        "pDepthAttachment.imageView" => "depth".into(),
        "pDepthAttachment.resolveImageView" => "depth resolve".into(),
        "pStencilAttachment.imageView" => "stencil".into(),
        "pStencilAttachment.resolveImageView" => "stencil resolve".into(),
        _ => return None,
    })
}

fn subpass_role(used: &SubpassUse, image: &Object) -> String {
    let aspects = match image.detail {
        ObjectDetail::Image { format: STENCIL_ONLY, .. } => "stencil",
        ObjectDetail::Image { format, .. } if DEPTH_ONLY.contains(&format) => "depth",
        _ => "depth and stencil",
    };
    match used.role {
        AttachmentRole::Color => format!("color {}", used.slot),
        AttachmentRole::Resolve => format!("resolve {}", used.slot),
        AttachmentRole::Input => format!("input {}", used.slot),
        AttachmentRole::DepthStencil => aspects.into(),
        AttachmentRole::DepthStencilResolve => format!("{aspects} resolve"),
    }
}

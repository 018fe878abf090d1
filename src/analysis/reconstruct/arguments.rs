//! Puts a command's arguments into words.

use super::commands::Commands;
use super::objects::{self, clip};
use super::steps::{Call, Event, Step, Value};
use super::{attachments, descriptions, enum_names};
use crate::format::model::*;
use crate::report::Hex;
use crate::report::units::count;

const MOST_VALUES: usize = 256;
/// Of stages, events, resources or attachments, in the short form.
const MOST_ITEMS: usize = 2;
/// Counts of arrays, which say nothing as bare numbers.
const COUNTED: [(&str, &str); 5] = [
    ("regionCount", "region"),
    ("rangeCount", "range"),
    ("rectCount", "rectangle"),
    ("attachmentCount", "attachment"),
    ("infoCount", "build"),
];

/// As a number, or as an object's debug name in quotes.
pub fn plain(commands: Commands, step: &Step, value: &Value) -> String {
    match value.parameter.value_type {
        ValueType::Unsigned if value.value == u64::MAX => "VK_WHOLE_SIZE".into(),
        ValueType::Unsigned => value.value.to_string(),
        ValueType::Signed => (value.value as i32).to_string(),
        ValueType::Bits | ValueType::Address => Hex(value.value).to_string(),
        ValueType::Handle(_) => (object(commands, step, value).and_then(objects::name))
            .map_or_else(|| Hex(value.value).to_string(), |name| format!("\"{name}\"")),
    }
}

/// What the value stands for: the name of an enum or of flags, or what a resource is.
pub fn meaning(commands: Commands, step: &Step, value: &Value) -> Option<String> {
    let Event::Action { call, .. } = step.event else { return None };
    match value.parameter.value_type {
        ValueType::Signed | ValueType::Bits => {
            enum_names::argument(&call.command_type.name, &value.parameter.name, value.value)
        }
        ValueType::Handle(_) => {
            let resource = object(commands, step, value).filter(|object| descriptions::is_telling(object))?;
            Some(descriptions::among(commands.objects, resource))
        }
        ValueType::Unsigned | ValueType::Address => None,
    }
}

fn object<'a>(commands: Commands<'a, '_>, step: &Step, value: &Value) -> Option<&'a Object> {
    let ValueType::Handle(object_type) = value.parameter.value_type else { return None };
    commands.objects.at(object_type, Handle(value.value), commands.work.recorded(step))
}

/// What would stand between the brackets, for a reader.
pub fn summary<'a>(commands: Commands<'a, '_>, step: &Step<'a>) -> String {
    let Event::Action { call, .. } = step.event else { return String::new() };
    let this = Arguments { commands, step, call };
    let mut parts = match call.command_type.class {
        CommandClass::Barrier => this.barrier(),
        CommandClass::BeginPass => this.pass(),
        CommandClass::NextPass | CommandClass::EndPass => Vec::new(),
        CommandClass::Draw if call.command_type.name.starts_with("vkCmdDrawMulti") => this.multi_draw(),
        _ => this.in_order(),
    };
    parts.retain(|part| !part.is_empty());
    clip(&parts.join(", "))
}

struct Arguments<'a, 'w, 's> {
    commands: Commands<'a, 'w>,
    step: &'s Step<'a>,
    call: Call<'a>,
}

/// A parameter's name without the path to it.
fn leaf<'a>(value: &Value<'a>) -> &'a str {
    value.parameter.name.rsplit('.').next().unwrap_or_default()
}

fn few(mut items: Vec<String>, separator: &str) -> String {
    if items.len() > MOST_ITEMS {
        items.truncate(MOST_ITEMS);
        items.push("...".into());
    }
    items.join(separator)
}

impl<'a> Arguments<'a, '_, '_> {
    fn values(&self) -> impl Iterator<Item = Value<'a>> {
        self.call.values().take(MOST_VALUES)
    }

    fn find(&self, name: &str) -> Option<Value<'a>> {
        self.values().find(|value| leaf(value) == name)
    }

    fn number(&self, name: &str) -> Option<u64> {
        self.find(name).map(|value| value.value)
    }

    fn words(&self, value: &Value) -> String {
        if let Some((_, noun)) = COUNTED.iter().find(|(name, _)| *name == leaf(value)) {
            return count(value.value, noun);
        }
        let is_named = object(self.commands, self.step, value).is_some_and(|object| !object.name.is_empty());
        let meaning = if is_named { None } else { meaning(self.commands, self.step, value) };
        meaning.unwrap_or_else(|| plain(self.commands, self.step, value))
    }

    /// A command that takes nothing but a struct shows that struct's members.
    fn in_order(&self) -> Vec<String> {
        let has_own = self.values().next().is_some_and(|first| !first.indirect);
        let is_shown = |value: &Value| match has_own {
            true => !value.indirect,
            false => value.parameter.name.matches('.').count() == 1,
        };
        self.values().filter(is_shown).map(|value| self.words(&value)).collect()
    }

    /// Such as `36 vertices, 1 instance`. Only the first draw is recorded, and in older dumps none.
    fn multi_draw(&self) -> Vec<String> {
        let size = match (self.number("vertexCount"), self.number("indexCount")) {
            (Some(1), _) => Some("1 vertex".into()),
            (Some(vertices), _) => Some(format!("{vertices} vertices")),
            (_, Some(1)) => Some("1 index".into()),
            (_, indices) => indices.map(|indices| format!("{indices} indices")),
        };
        let draws = match (self.number("drawCount").unwrap_or(0), size) {
            (1, Some(size)) => size,
            (draws, Some(size)) => format!("{}, the first of {size}", count(draws, "draw")),
            (draws, None) => count(draws, "draw"),
        };
        vec![draws, self.number("instanceCount").map(|number| count(number, "instance")).unwrap_or_default()]
    }

    /// Such as `1920x1080, "Albedo", D32_SFLOAT`.
    fn pass(&self) -> Vec<String> {
        let area = self.number("width").zip(self.number("height"));
        let mut attached = attachments::of_pass(self.commands, self.step, 0);
        attached.dedup_by_key(|attached| attached.image.id);
        let image = |attached: &attachments::Attached| match (
            objects::name(attached.image),
            &attached.image.detail,
        ) {
            (None, &ObjectDetail::Image { format, .. }) => enum_names::format(format),
            _ => objects::title(attached.image),
        };
        let area = area.map(|(width, height)| format!("{width}x{height}")).unwrap_or_default();
        vec![area, few(attached.iter().map(image).collect(), ", ")]
    }

    /// Such as `transfer -> compute, "Atlas" TRANSFER_DST_OPTIMAL -> GENERAL`.
    fn barrier(&self) -> Vec<String> {
        let of_type = |object_type| {
            self.values().filter(move |value| value.parameter.value_type == ValueType::Handle(object_type))
        };
        let events: Vec<_> = of_type(ObjectType::EVENT).map(|event| self.words(&event)).collect();
        if !events.is_empty() {
            return vec![few(events, ", ")];
        }
        let stages = |name| {
            let names = few(enum_names::pipeline_stages(self.number(name)?), "|");
            Some(names.replace("_shader", "").replace("_commands", ""))
        };
        let counts = ["memoryBarrierCount", "bufferMemoryBarrierCount", "imageMemoryBarrierCount"];
        let barriers = counts.iter().filter_map(|name| self.number(name)).fold(0, u64::saturating_add);
        // In the newer form each barrier has stages of its own, and those of the first are recorded.
        let has_own_stages = self.find("srcStageMask").is_some_and(|mask| !mask.indirect);
        let stages = match stages("srcStageMask").zip(stages("dstStageMask")) {
            Some((from, to)) if has_own_stages || barriers == 1 => format!("{from} -> {to}"),
            Some((from, to)) => format!("{}, the first {from} -> {to}", count(barriers, "barrier")),
            None if barriers == 0 => String::new(),
            None => count(barriers, "barrier"),
        };

        let is_known = |value: &Value| object(self.commands, self.step, value).is_some();
        let mut images: Vec<_> =
            of_type(ObjectType::IMAGE).filter(is_known).map(|image| self.words(&image)).collect();
        let layouts = self.find("oldLayout").zip(self.find("newLayout"));
        // They are those of the first image.
        let layouts = layouts.filter(|_| of_type(ObjectType::IMAGE).next().as_ref().is_some_and(is_known));
        if let Some((first, (old, new))) =
            images.first_mut().zip(layouts.filter(|(old, new)| old.value != new.value))
        {
            *first += &format!(" {} -> {}", self.words(&old), self.words(&new));
        }
        let mut resources = images;
        resources.extend(of_type(ObjectType::BUFFER).filter(is_known).map(|buffer| self.words(&buffer)));
        resources.dedup();
        vec![stages, few(resources, ", ")]
    }
}

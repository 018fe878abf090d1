//! Says what an object is, for the many that have no name.

use super::enum_names;
use super::objects::{self, Objects};
use crate::format::model::{Object, ObjectDetail, ObjectType};
use crate::report::units;

/// `VkBufferUsageFlagBits` that tell what a buffer is for. Nearly every buffer can be copied and has an address.
const BUFFER_ROLES: [(u32, &str); 10] = [
    (0x80, "vertex"),
    (0x40, "index"),
    (0x10, "uniform"),
    (0x20, "storage"),
    (0x4 | 0x8, "texel"),
    (0x100, "indirect"),
    (0x400, "shader binding table"),
    (0x800 | 0x1000, "transform feedback"),
    (0x10_0000, "acceleration structure"),
    (0x20_0000 | 0x40_0000, "descriptor"),
];
/// Translators give every buffer every usage, which says nothing.
const MOST_BUFFER_ROLES: usize = 2;
/// `VkImageUsageFlagBits`, the most telling first.
const IMAGE_ROLES: [(u32, &str); 4] = [(0x20, "depth"), (0x8, "storage"), (0x10, "color"), (0x4, "sampled")];
const TRANSFER_USAGE: u32 = 0x3;

/// Such as `512x512 R32_UINT storage image` or `64 KiB vertex and index buffer`.
pub fn of(object: &Object) -> String {
    let role = match object.detail {
        ObjectDetail::Buffer { usage, .. } => buffer_role(usage),
        ObjectDetail::Image { usage, .. } => {
            IMAGE_ROLES.iter().find(|(bit, _)| usage & bit != 0).map(|&(_, role)| role.into())
        }
        _ => None,
    };
    in_role(object, role)
}

/// Whether its description tells more than its type.
pub fn is_telling(object: &Object) -> bool {
    object.size > 0 || matches!(object.detail, ObjectDetail::Image { .. })
}

/// A description after `a` or `an`, as its leading number is spoken.
pub fn with_article(description: &str) -> String {
    let number = description.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
    let is_eleven_or_eighteen =
        number.len() % 3 == 2 && (number.starts_with("11") || number.starts_with("18"));
    let has_vowel = is_eleven_or_eighteen || description.starts_with(['8', 'a', 'e', 'i', 'o']);
    format!("{} {description}", if has_vowel { "an" } else { "a" })
}

/// The same as [`of`], with what only the objects beneath it tell.
pub fn among(objects: &Objects, object: &Object) -> String {
    let parent = object.parents.first().and_then(|parent| objects.get(parent.id));
    match parent.map(|parent| parent.object_type) {
        Some(ObjectType::SWAPCHAIN) => in_role(object, Some("swapchain".into())),
        _ => of(object),
    }
}

fn in_role(object: &Object, role: Option<String>) -> String {
    let measure = match object.detail {
        ObjectDetail::Image { format, extent: [width, height, depth], layers, .. } => {
            let depth = if depth > 1 { format!("x{depth}") } else { String::new() };
            let layers = if layers > 1 { format!(" {layers}-layer") } else { String::new() };
            Some(format!("{width}x{height}{depth}{layers} {}", enum_names::format(format)))
        }
        _ => match object.size {
            0 => None,
            size @ ..1024 => Some(format!("{size}-byte")),
            size => Some(units::bytes(size)),
        },
    };
    [measure, role, Some(objects::noun(object).into())].into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn buffer_role(usage: u32) -> Option<String> {
    let roles: Vec<_> =
        BUFFER_ROLES.iter().filter(|(bits, _)| usage & bits != 0).map(|role| role.1).collect();
    match roles.len() {
        0 => (usage != 0 && usage & !TRANSFER_USAGE == 0).then(|| "transfer".into()),
        1..=MOST_BUFFER_ROLES => Some(roles.join(" and ")),
        _ => None,
    }
}

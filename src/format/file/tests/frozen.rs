//! Files that a released version wrote. They are never made again: every later version must open them whole.

use super::{content_of, read};
use crate::report::VerdictKind;
use crate::{Dump, Options};
use serde_json::Value;

/// Arbitrary values in every type of section, and the same values as JSON.
const VERSION_1: (&[u8], &str) = (
    include_bytes!("../../../../tests/frozen/v1-every-section.vkfault"),
    include_str!("../../../../tests/frozen/v1-every-section.json"),
);
const VERSION_1_TAGS: &str =
    "CAPT CHKP CODE CTYP DEVI FALT GAPS HOST KLOG LOSS OBJS PROB RDCT RECS SHDR SUBM TRAL VBIN";

#[test]
fn every_section_of_version_1_opens_whole() {
    let (facts, container) = read(VERSION_1.0).unwrap();
    assert_eq!((container.losses, container.skipped), (vec![], vec![]));
    let (found, frozen) = (content_of(&facts), serde_json::from_str::<Value>(VERSION_1.1).unwrap());
    for tag in VERSION_1_TAGS.split(' ') {
        assert_eq!(found[tag], frozen[tag], "{tag}");
    }
}

#[test]
fn a_capture_of_version_1_is_still_explained() {
    let dump = Dump::read(&include_bytes!("../../../../tests/frozen/v1-capture.vkfault")[..]).unwrap();
    assert_eq!(dump.damage, []);
    let report = crate::analyze(&dump, &Options::default());
    let (suspect, place) = (&report.suspects[0], &report.suspects[0].locations[0]);
    assert_eq!((report.verdict.kind, &*report.signature), (VerdictKind::UseAfterFree, "c2aab343e3975e86"));
    assert_eq!(suspect.labels, ["Frame", "Particles"]);
    assert_eq!((place.file.as_deref(), place.line), (Some("emit.comp"), Some(11)));
}

#[test]
fn a_capture_with_descriptors_and_call_stacks_is_still_explained() {
    let file = include_bytes!("../../../../tests/frozen/v1-descriptors-and-stacks.vkfault");
    let dump = Dump::read(&file[..]).unwrap();
    assert_eq!(dump.damage, []);
    let report = crate::analyze(&dump, &Options::default());
    assert_eq!((report.verdict.kind, &*report.signature), (VerdictKind::UseAfterFree, "fe8999769de6b0cc"));
    let text = report.to_string();
    assert!(text.contains("decals (set 0, binding 2)") && text.contains("Image::drop"), "{text}");
}

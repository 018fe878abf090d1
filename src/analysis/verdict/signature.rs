//! The hash that is the same for the same bug. Crash servers group by it, so a change to what it is made of
//! splits every group in two. docs/sharing-dumps.md lists the parts.

use super::Case;
use crate::analysis::blame::FailedAccess;
use crate::analysis::blame::suspects::Accused;
use crate::analysis::reconstruct::commands::{self, Commands};
use crate::analysis::reconstruct::incident::{self, is_import};
use crate::analysis::reconstruct::{enum_names, objects};
use crate::analysis::vendor::codes::{self, Meaning};
use crate::analysis::vendor::header;
use crate::format::model::{FaultOrigin, Object};
use crate::report::VerdictKind;
use serde::Serialize;
use std::collections::BTreeSet;
use std::ffi::CStr;
use xxhash_rust::xxh3::xxh3_64;

/// `blamed` is the candidate at the faulting address that the verdict blames, and `stale` the destroyed resource that
/// it blames with no address.
pub fn signature(case: &Case, kind: VerdictKind, blamed: Option<usize>, stale: Option<&Object>) -> String {
    // In a redacted copy, a label that has lost its path hashes differently, and is of the same bug.
    let stored = case.facts.redaction.as_ref().and_then(|redaction| redaction.signature.clone());
    let is_well_formed =
        |stored: &String| stored.len() == 16 && stored.bytes().all(|byte| byte.is_ascii_hexdigit());
    if let Some(stored) = stored.filter(is_well_formed) {
        return stored;
    }
    let mut parts = Parts::default();
    parts.add("kind", &key(kind));
    match case.ranking.accused.first() {
        Some(suspect) => parts.add_suspect(case.commands, suspect),
        None => parts.add_origin(case, kind),
    }
    if let Some((FailedAccess { site, .. }, index)) = case.access.zip(blamed) {
        // Without a lead, which neighbour an overrun is put down to depends on where the driver placed them.
        // A command has many resources in its descriptors, so the same holds for those.
        let is_led_to = case.ranking.accused.first().is_none_or(|first| {
            first.leads.iter().any(|lead| lead.candidate == Some(index) && lead.entry().is_none())
        });
        if kind == VerdictKind::UseAfterFree || is_led_to {
            parts.add_name("resource", &site.candidates[index].extent.object.name);
        }
    }
    stale.iter().for_each(|resource| parts.add_name("resource", &resource.name));
    parts.add_cause(case, kind);
    format!("{:016x}", xxh3_64(parts.0.as_bytes()))
}

/// The text that is hashed: `key=value` lines. No value holds a line break, and an empty one has no line.
#[derive(Default)]
struct Parts(String);

impl Parts {
    fn add(&mut self, key: &str, value: &str) {
        if !value.is_empty() {
            self.0.extend([key, "=", &value.replace('\n', ""), "\n"]);
        }
    }

    fn add_name(&mut self, key: &str, name: &str) {
        self.add(key, &normalise(&objects::clip(name)));
    }

    fn add_suspect(&mut self, commands: Commands, suspect: &Accused) {
        let step = &commands.work.steps[suspect.step];
        self.add("command", core_name(&commands::name(step)));
        self.add_name("pipeline", &commands.pipeline_name(step).unwrap_or_default());
        let hashes =
            commands.stages(step).into_iter().filter_map(|(_, stage)| Some(stage.shader?.to_string()));
        BTreeSet::from_iter(hashes).iter().for_each(|hash| self.add("shader", hash));
        for label in [commands::queue_labels(suspect.submission), commands.labels(step)].concat() {
            self.add_name("label", &label);
        }
    }

    /// What stands in for a suspect: the program, and what is known of the fault.
    fn add_origin(&mut self, case: &Case, kind: VerdictKind) {
        let (facts, access) = (case.facts, case.incident.main_access());
        // Whether the kernel's log can be read differs between machines, so it counts only if nothing else does.
        let account = access
            .and_then(|address| case.incident.account_of(address))
            .or_else(|| case.incident.logged_cause())
            .filter(|_| {
                is_import(facts) || matches!(kind, VerdictKind::Unknown | VerdictKind::DeviceFailure)
            });
        let from_header = || {
            let binary = Some(&facts.vendor_binary).filter(|binary| !binary.is_empty())?;
            Some(header::decode(binary, None).header?.application.name)
        };
        let program = match &facts.device {
            Some(device) => Some(device.application.name.clone()),
            None => from_header().or_else(|| account?.owner.as_ref()?.name.clone()),
        };
        self.add_name("program", &program.unwrap_or_default());
        self.add(
            "access",
            &access.map(|address| key(enum_names::address_type(address.address_type))).unwrap_or_default(),
        );
        if let Some(account) = account {
            self.add("kernel", &logged_fault(&account.meaning));
        }
    }

    /// What tells failures of one kind apart, with a suspect or without.
    fn add_cause(&mut self, case: &Case, kind: VerdictKind) {
        use VerdictKind::*;
        match kind {
            Deadlock => {
                let block = case.root_block().or(case.blocks.list.first());
                self.add_name("awaited", block.and_then(|b| b.awaited.name.as_deref()).unwrap_or_default());
            }
            ProcessCrash => {
                let exception = || incident::exception(case.facts).map(|exception| exception.to_string());
                let cause = incident::signal(case.facts).map(enum_names::signal).or_else(exception);
                self.add("signal", &cause.unwrap_or_default())
            }
            ShaderAbort => self
                .add_name("abort", case.incident.abort_messages().and_then(abort_format).unwrap_or_default()),
            // Any other verdict is the same on every vendor's GPU, and so must its signature be.
            Unknown => driver_codes(case).iter().for_each(|code| self.add("code", code)),
            _ => {}
        }
    }
}

/// A value as the JSON report has it.
fn key(value: impl Serialize) -> String {
    serde_json::to_string(&value).unwrap_or_default().replace('"', "")
}

/// A program calls a promoted or revised command by whichever name the driver offers.
fn core_name(command: &str) -> &str {
    let bare = ["KHR", "EXT", "AMD"].iter().find_map(|suffix| command.strip_suffix(suffix));
    bare.unwrap_or(command).trim_end_matches('2')
}

/// The codes that name a fault, and not just the way in which the driver noticed it.
fn driver_codes(case: &Case) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for fault in case.incident.faults() {
        if let FaultOrigin::Sc { fault_type, .. } = fault.origin {
            found.insert(format!("sc {fault_type}"));
        }
        for record in &fault.vendor {
            let decoded = codes::decode(case.facts.device.as_ref(), record);
            if decoded.is_none_or(|code| code.meaning != Meaning::Symptom) {
                found.insert(format!("{:#x}", record.code));
            }
        }
    }
    found
}

/// The first message's format, which holds none of its values. It follows the message's size.
fn abort_format(messages: &[u8]) -> Option<&str> {
    let format = CStr::from_bytes_until_nul(messages.get(size_of::<u64>()..)?).ok()?.to_str().ok()?;
    (!format.contains(|c: char| c.is_control() && !c.is_whitespace())).then_some(format)
}

/// An Xid, or else what failed and in which part of the GPU. The other clauses vary with the address and
/// with how the kernel recovered. It is read from the text, because a redacted dump keeps nothing else.
fn logged_fault(meaning: &str) -> String {
    if let Some((xid, _)) = meaning.split_once(':').filter(|(xid, _)| xid.starts_with("Xid ")) {
        return xid.into();
    }
    let clauses = meaning.split(", ").enumerate();
    let telling = clauses.filter(|(index, clause)| *index == 0 || clause.starts_with("from "));
    telling.map(|(_, clause)| normalise(clause.split(" (").next().unwrap_or(clause))).collect()
}

/// Replaces each counter, time, handle and id with `#`, and drops the spaces that may pad them.
fn normalise(text: &str) -> String {
    let mut result = String::new();
    let (mut rest, mut in_word) = (text, false);
    while let Some(first) = rest.chars().next() {
        let length = number_length(rest, in_word);
        if length > 0 {
            // A sign or a separator is part of the number: -3, 1,204, 16.6 and 12:00:59.
            result.truncate(result.trim_end_matches(['-', '+']).len());
            let before = result.trim_end_matches(['.', ',', ':', '\'']).strip_suffix('#');
            result.truncate(before.map_or(result.len(), str::len));
            result.push('#');
        } else if !first.is_whitespace() {
            result.push(first);
        }
        in_word = length == 0 && first.is_alphabetic();
        rest = &rest[length.max(first.len_utf8())..];
    }
    result
}

/// The length of the number or id that `text` starts with; 0 if there is none.
fn number_length(text: &str, in_word: bool) -> usize {
    const UUID: &[u8] = b"00000000-0000-0000-0000-000000000000";
    /// A shorter run of hexadecimal digits may be a word.
    const SHORTEST_ID: usize = 8;
    let hex_length = |text: &str| text.bytes().take_while(u8::is_ascii_hexdigit).count();
    let fits =
        |(byte, &model): (u8, &u8)| if model == b'-' { byte == b'-' } else { byte.is_ascii_hexdigit() };
    let bare = if in_word { 0 } else { hex_length(text) };
    if let Some(digits) = text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        2 + hex_length(digits)
    } else if text.len() >= UUID.len() && text.bytes().zip(UUID).all(fits) {
        UUID.len()
    } else if bare >= SHORTEST_ID && !text[bare..].starts_with(char::is_alphabetic) {
        bare
    } else {
        text.bytes().take_while(u8::is_ascii_digit).count()
    }
}

#[cfg(test)]
mod tests {
    use super::{core_name, normalise};

    #[test]
    fn counters_and_handles_are_replaced_and_words_are_kept() {
        for number in
            ["7", "   7", "-3", "1,204", "16.6", "12:00:59.5", "0x7F3a00c0", "d41d8cd98f00", "deadbeef"]
        {
            assert_eq!(normalise(&format!("Frame {number} é")), "Frame#é");
        }
        assert_eq!(normalise("Mesh 6ba7b810-9dad-11d1-80b4-00c04fd430c8"), "Mesh#");
        assert_eq!(normalise("Cascade1234567"), "Cascade#");
        assert_eq!(normalise("1024decals"), "#decals");
        assert_eq!(normalise("1920x1080"), normalise("1366x768"));
        assert_eq!(normalise("Decal faded"), "Decalfaded");
    }

    #[test]
    fn every_name_of_a_command_is_one() {
        assert_eq!(core_name("vkCmdCopyBuffer2KHR"), "vkCmdCopyBuffer");
        assert_eq!(core_name("vkCmdDrawIndirectCountAMD"), "vkCmdDrawIndirectCount");
    }
}

//! Which section holds which facts, and how each is put back.

use super::header::SectionType;
use super::metered::Meter;
use super::packer::Packer;
use crate::format::model::bytes::Bytes;
use crate::format::model::topic;
use crate::format::model::{Facts, Recording};
use serde::de::DeserializeOwned;
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

/// A type of section that this version reads and writes.
pub struct Known {
    pub section_type: SectionType,
    /// What a user misses if it is lost.
    pub what: &'static str,
    pub pack: for<'a> fn(&'a Facts, &mut Packer<'a>),
    pub unpack: fn(&Body<'_>, &mut Facts) -> Result<(), Unusable>,
    /// Its facts, in a form that the tests can compare with the specification's.
    #[cfg(test)]
    pub to_json: fn(&Facts) -> serde_json::Value,
}

macro_rules! sections {
    ($($tag:literal $version:literal $shape:ident $field:ident $what:expr,)*) => {
        /// In the order of the file: the most valuable first.
        pub const KNOWN: &[Known] = &[$(Known {
            section_type: SectionType { tag: *$tag, version: $version },
            what: $what,
            pack: |facts, packer| packer.$shape(&facts.$field),
            unpack: |body, facts| body.$shape(&mut facts.$field),
            #[cfg(test)]
            to_json: |facts| serde_json::json!(facts.$field),
        }),*];

        /// By tag, so that every key is a name in formats/vkfault.md.
        impl Serialize for Facts {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                // A field of `Facts` that has no line in the table fails to compile here.
                let Facts { $($field),* } = self;
                let mut map = serializer.serialize_map(Some(KNOWN.len()))?;
                $(map.serialize_entry(&String::from_utf8_lossy($tag), shown!($shape $field))?;)*
                map.end()
            }
        }
    };
}

macro_rules! shown {
    (bytes $field:ident) => {
        &Bytes($field)
    };
    ($shape:ident $field:ident) => {
        $field
    };
}

// Tag, section version, shape (a method of both `Packer` and `Body`), field of `Facts`, description.
// A new line also needs its row and its records in formats/vkfault.md, from which the tests learn of it.
sections! {
    b"CAPT" 2 single capture "the process and the reason for the dump",
    b"PROV" 1 single provisional "the mark of a provisional dump",
    b"DEVI" 1 single device "the device and its driver",
    b"LOSS" 1 single loss "the call that showed the loss",
    b"FALT" 1 list faults "the driver's fault reports",
    b"GAPS" 1 list gaps "the list of what could not be collected",
    b"RDCT" 2 single redaction "what a redacted copy keeps of the logs",
    b"SUBM" 1 list submissions "submissions",
    b"CHKP" 1 list checkpoints "checkpoints",
    b"HOST" 1 list host_calls "the host's waits and signals",
    b"PROB" 1 list probes "the state of fences, semaphores and events",
    b"OBJS" 2 list objects topic::OBJECTS_SECTION,
    b"CTYP" 1 list command_types "the names of commands",
    b"RECS" 2 recordings recordings "recorded commands",
    b"SLAY" 1 list set_layouts "the layouts of descriptor sets",
    b"PLAY" 1 list pipeline_layouts "pipeline layouts",
    b"GLAY" 1 list program_layouts "which layout each pipeline has",
    b"USES" 1 list stage_uses "which bindings the shaders of a redacted copy use",
    b"DATA" 1 list host_data "the contents of small buffers",
    b"TRAL" 2 single trail "the trail of traced shaders",
    b"KLOG" 1 single kernel_log "the kernel's log",
    b"SHDR" 1 list shaders "shader code",
    b"DESC" 1 list descriptor_pages topic::DESCRIPTORS_SECTION,
    b"MODS" 1 list modules "the program's modules",
    b"STKS" 1 list call_stacks "call stacks",
    b"OSTK" 1 list object_stacks "the call stacks of objects",
    b"ASTK" 1 list action_stacks "the call stacks of commands",
    b"SYMS" 1 list call_names "the names in call stacks",
    b"CODE" 1 list code_objects "the driver's compiled shaders",
    b"VBIN" 1 bytes vendor_binary "the vendor binary",
}

/// The table of contents, which opens the file and is repeated at its end.
pub const CONTENTS: SectionType = SectionType { tag: *b"TOCS", version: 1 };
/// Where the writer notes what it left out.
pub const GAPS: SectionType = SectionType { tag: *b"GAPS", version: 1 };

/// Whether a report repeats all that sections of this type hold, where of others it lists a bounded part.
pub fn is_quoted(section_type: SectionType) -> bool {
    matches!(&section_type.tag, b"CAPT" | b"DEVI" | b"LOSS" | b"FALT" | b"GAPS" | b"RDCT" | b"KLOG")
}

/// So far each later version of a section only adds variants, so one reader serves for all up to its own.
pub fn known(section_type: SectionType) -> Option<&'static Known> {
    let SectionType { tag, version } = section_type;
    KNOWN
        .iter()
        .find(|known| known.section_type.tag == tag && (1..=known.section_type.version).contains(&version))
}

/// A record of the table of contents.
#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub section_type: SectionType,
    pub parts: u32,
}

/// A recording with one stretch of its commands.
#[derive(Serialize, Deserialize)]
pub struct Piece {
    /// How many of the recording's commands come before these.
    pub first_command: u64,
    pub recording: Recording,
}

/// Why an intact section's facts were not all taken.
pub enum Unusable {
    Malformed,
    /// It continues something whose earlier part is lost.
    Stranded,
}

/// An expanded section.
pub struct Body<'a> {
    pub bytes: &'a [u8],
    pub meter: &'a Meter,
    /// Every earlier section of its type was read.
    pub unbroken: bool,
    /// How many bytes the sections of its type are likely to hold together, within the limits.
    pub expected_total: usize,
}

impl Body<'_> {
    /// All of its records or none, so that a malformed section adds nothing.
    pub fn records<T: DeserializeOwned>(&self) -> Result<Vec<T>, Unusable> {
        let mut records = Vec::new();
        let mut rest = self.bytes;
        while !rest.is_empty() {
            let (record, length) = self.meter.decode(rest).ok_or(Unusable::Malformed)?;
            records.push(record);
            rest = &rest[length..];
        }
        Ok(records)
    }

    fn single<T: DeserializeOwned>(&self, slot: &mut Option<T>) -> Result<(), Unusable> {
        let [record] = self.records()?.try_into().map_err(|_| Unusable::Malformed)?;
        if slot.is_some() {
            return Err(Unusable::Malformed);
        }
        *slot = Some(record);
        Ok(())
    }

    fn list<T: DeserializeOwned>(&self, list: &mut Vec<T>) -> Result<(), Unusable> {
        list.append(&mut self.records()?);
        Ok(())
    }

    /// Commands after a hole are dropped: their action numbers, labels and pipeline would be wrong, and
    /// so would the suspect.
    fn recordings(&self, recordings: &mut Vec<Recording>) -> Result<(), Unusable> {
        let mut outcome = Ok(());
        for Piece { first_command, mut recording } in self.records()? {
            match recordings.last_mut().filter(|last| last.id == recording.id) {
                _ if first_command == 0 => recordings.push(recording),
                Some(last) if last.commands.len() as u64 == first_command => {
                    last.commands.append(&mut recording.commands);
                }
                Some(_) => outcome = Err(Unusable::Stranded),
                None => {
                    recordings.push(Recording { commands: Vec::new(), ..recording });
                    outcome = Err(Unusable::Stranded);
                }
            }
        }
        outcome
    }

    /// Bytes after a hole are dropped, since filling it would invent evidence.
    fn bytes(&self, bytes: &mut Vec<u8>) -> Result<(), Unusable> {
        if !self.unbroken {
            return Err(Unusable::Stranded);
        }
        if !self.meter.charge(self.bytes.len() as u64) {
            return Err(Unusable::Malformed);
        }
        if bytes.is_empty() {
            // Growing could copy it, and so hold it twice. If this fails, it grows all the same.
            let _ = bytes.try_reserve_exact(self.expected_total);
        }
        bytes.extend_from_slice(self.bytes);
        Ok(())
    }
}

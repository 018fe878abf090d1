//! What stands in for the evidence that `vkfault redact` removes.

use super::incident::Incident;
use super::logged_crashes::Whose;
use super::logged_faults::Account;
use crate::analysis::symbolize::folders;
use crate::analysis::symbolize::spirv::Module;
use crate::analysis::vendor::radv;
use crate::format::model::{Facts, LoggedFault, RemovedBinary, ShaderHash, Witness};
use crate::report::FaultSource;
use std::collections::BTreeSet;
use std::path::PathBuf;

/// The faults that a verdict can draw on. Those of other processes are not this one's to share.
pub fn logged_faults(facts: &Facts, crash: Option<usize>) -> Vec<LoggedFault> {
    let keep = |account: Account| {
        let (witness, meaning) = match (account.source, account.also_kernel) {
            (FaultSource::Kernel, _) => (Witness::Kernel, account.meaning),
            (FaultSource::CrashFile, _) => (Witness::CrashFile, account.meaning),
            (FaultSource::ProgramLog, _) => (Witness::ProgramLog, account.meaning),
            (_, false) => (Witness::VendorBinary, account.description),
            (_, true) => (Witness::Both, account.description),
        };
        LoggedFault {
            witness,
            kind: account.kind,
            meaning,
            address: account.address,
            attributed: account.whose == Whose::Own,
            relevant: account.belongs,
            time: account.time,
            count: account.count.try_into().unwrap_or(u32::MAX),
        }
    };
    let accounts = Incident::new(facts, crash).accounts.into_iter();
    accounts.filter(|account| account.whose != Whose::Other).map(keep).collect()
}

pub fn accounts(facts: &Facts) -> impl Iterator<Item = Account> {
    facts.redaction.iter().flat_map(|redaction| &redaction.faults).map(|fault| {
        let source = match fault.witness {
            Witness::Kernel => FaultSource::Kernel,
            Witness::CrashFile => FaultSource::CrashFile,
            Witness::ProgramLog => FaultSource::ProgramLog,
            Witness::VendorBinary | Witness::Both => FaultSource::VendorBinary,
        };
        let mut account = Account {
            also_kernel: fault.witness == Witness::Both,
            address: fault.address,
            whose: if fault.attributed { Whose::Own } else { Whose::Unnamed },
            time: fault.time,
            count: fault.count.into(),
            belongs: fault.relevant,
            ..Account::blank(source, fault.kind)
        };
        let words = if source.is_log() { &mut account.meaning } else { &mut account.description };
        words.clone_from(&fault.meaning);
        account
    })
}

/// The kind of vendor binary that the dump has, or had before it was redacted.
pub fn vendor_binary_kind(facts: &Facts) -> RemovedBinary {
    match &facts.vendor_binary[..] {
        [] => facts.redaction.as_ref().map_or(RemovedBinary::None, |redaction| redaction.vendor_binary),
        binary if radv::is_report(binary) => RemovedBinary::RadvReport,
        _ => RemovedBinary::Other,
    }
}

/// The modules among `lacking` that lie under `--symbols`, byte for byte.
pub fn removed_modules(
    mut lacking: BTreeSet<ShaderHash>,
    symbols: &[PathBuf],
) -> impl Iterator<Item = (ShaderHash, Result<Module, String>)> {
    let folders = if lacking.is_empty() { &[] } else { symbols };
    folders::files(folders, folders::Kind::Spirv).filter_map(move |code| {
        Some((lacking.take(&ShaderHash::of(&code))?, Module::parse(&code).map_err(|error| error.to_string())))
    })
}

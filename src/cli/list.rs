//! `vkfault list`.

use super::files;
use super::triage::outcomes::{self, Outcome};
use super::triage::record::Record;
use crate::agent::always_on::{self, Installation};
use crate::report::render::{self, escape, kind_name};
use std::ops::ControlFlow;
use std::process::ExitCode;

/// Show the dumps that programs have left since `vkfault enable`, the newest last
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault list
  vkfault list --json | jq -r '.[].path'

It exits with 1 if a dump could not be read. The output still covers all the others.")]
pub struct Arguments {
    /// Print an array, with the columns of `triage --format ndjson` for each dump
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> ExitCode {
    let (mut records, mut any_unreadable) = (Vec::new(), false);
    outcomes::read(&always_on::dumps(), std::env::current_exe().ok().as_deref(), |outcome| {
        match outcome {
            Outcome::Dump(record) => records.push(*record),
            Outcome::Unreadable(file) => {
                any_unreadable = true;
                files::complain(&file.to_string());
            }
            Outcome::PassedOver => {}
        }
        ControlFlow::Continue(())
    });
    let printed = files::print(&match &records[..] {
        _ if arguments.json => render::json(&records),
        [] => format!("{}.\n", why_none()),
        _ => table(&records),
    });
    if printed.is_ok() && any_unreadable { ExitCode::FAILURE } else { files::exit_code(printed) }
}

pub fn why_none() -> &'static str {
    match Installation::current() {
        Some(_) => "No program has left a dump yet",
        None => "No program has left a dump. After `vkfault enable`, each one that crashes does",
    }
}

/// One line for each dump, however long, so that its path can be copied.
fn table(records: &[Record]) -> String {
    let row = |record: &Record| {
        let marks = [
            (record.simulated, " (simulated)"),
            (record.provisional, " (provisional)"),
            (record.damaged, " (damaged)"),
        ];
        let marks =
            String::from_iter(marks.into_iter().filter_map(|(applies, mark)| applies.then_some(mark)));
        let verdict = format!("{}{marks}", kind_name(record.kind));
        let confidence = format!("{:?}", record.confidence).to_lowercase();
        [record.time.as_deref().unwrap_or("-"), &record.app, &verdict, &confidence, &record.path].map(escape)
    };
    let header = ["TIME", "PROGRAM", "VERDICT", "CONFIDENCE", "PATH"];
    let mut table = comfy_table::Table::new();
    table.load_style(comfy_table::presets::NOTHING).set_header(header).add_rows(records.iter().map(row));
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt() + "\n"
}

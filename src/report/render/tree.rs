//! The command trees as text, with all but the work around the suspects folded.

use super::page::{Page, join};
use crate::report::units::count;
use crate::report::{Node, NodeKind, Queue, Report, Submission, Trigger, WorkState};
use anstyle::{AnsiColor, Style};

const MOST_SUBMISSIONS: usize = 6;
/// How many unfinished nodes a submission shows, besides its leading suspects and what contains them.
const MOST_UNFINISHED: usize = 12;
const MOST_FOLDS: usize = 4;
const LEADING_SUSPECTS: u32 = 5;
const DEEPEST_INDENT: u32 = 16;

pub fn state_name(state: WorkState) -> &'static str {
    match state {
        WorkState::Finished => "finished",
        WorkState::InFlight => "in flight",
        WorkState::NotStarted => "not started",
        WorkState::Unknown => "progress unknown",
    }
}

fn is_open(state: WorkState) -> bool {
    matches!(state, WorkState::InFlight | WorkState::Unknown)
}

fn is_leading(node: &Node) -> bool {
    node.suspect.is_some_and(|place| place < LEADING_SUSPECTS)
}

pub fn heading(report: &Report) -> &'static str {
    let went_on = report.trigger == Trigger::RecoveredFault && report.loss.is_none();
    if went_on { "Work pending around the fault" } else { "Unfinished work" }
}

pub fn queue_title(queue: &Queue) -> String {
    let name = queue.name.as_ref().map(|name| format!("\"{name}\"")).unwrap_or_default();
    let family = queue.family.map(|family| format!("family {family}")).unwrap_or_default();
    let title = join(" ", [&format!("Queue {}", queue.id), &name]);
    join(", ", [&title, &family, &queue.capabilities.join(" + ")])
}

pub fn queues(page: &mut Page, report: &Report) {
    let busy: Vec<_> = report.queues.iter().filter(|queue| !queue.submissions.is_empty()).collect();
    if busy.is_empty() {
        return;
    }
    page.heading(heading(report));
    page.line("  ", "[x] finished   [>] in flight   [ ] not started   [?] unknown");
    for queue in busy {
        page.blank();
        page.line("  ", &queue_title(queue));
        let mut hidden = 0;
        for (index, batch) in queue.submissions.iter().enumerate() {
            if index < MOST_SUBMISSIONS || batch.nodes.iter().any(is_leading) {
                submission(page, batch);
            } else {
                hidden += 1;
            }
        }
        if hidden > 0 {
            page.line("  ", &format!("and {}", count(hidden, "more submission")));
        }
    }
}

pub fn checkpoints(page: &mut Page, queues: &[Queue]) {
    let mut lines = Vec::new();
    for queue in queues {
        for point in &queue.checkpoints {
            let buffer = point.command_buffer.as_ref().map(|name| format!(" of command buffer {name}"));
            let place = match (&point.command, point.action) {
                (Some(command), _) => format!("at {command}"),
                (None, Some(action)) => format!("at marker {action}{}", buffer.unwrap_or_default()),
                (None, None) => String::new(),
            };
            let own = point.program_value.map(|value| format!("after the program's checkpoint {value}"));
            let stage = format!("Queue {}, {}", queue.id, point.stage.to_uppercase().replace("0X", "0x"));
            lines.push(join(": ", [&stage, &join(", ", [&place, &own.unwrap_or_default()])]));
        }
    }
    page.list("NV checkpoints", &lines);
}

pub fn submission_title(submission: &Submission) -> String {
    let labels = submission.labels.join(" / ");
    let title = join(" in ", [&format!("Submission {}", submission.id), &labels]);
    let outcome = match submission.result.as_deref() {
        None => "the call had not returned".into(),
        Some("VK_SUCCESS") if submission.signalled && is_open(submission.state) => {
            "reported complete by the driver".into()
        }
        Some("VK_SUCCESS") => String::new(),
        Some(error) => format!("returned {error}"),
    };
    join(", ", [&title, &format!("frame {}", submission.frame), &outcome])
}

fn submission(page: &mut Page, submission: &Submission) {
    row(page, 0, submission.state, false, &submission_title(submission));
    if is_open(submission.state) {
        let mut room = MOST_UNFINISHED;
        siblings(page, &submission.nodes, &mut room);
    }
}

/// Shows a sequence of subtrees. The analysis bounds their depth.
fn siblings(page: &mut Page, nodes: &[Node], room: &mut usize) {
    let mut folded: Vec<&Node> = Vec::new();
    let mut rest = nodes;
    // The program's author knows the way by its own checkpoints, so the last one passed is not folded.
    let landmark = nodes.iter().rfind(|node| {
        node.depth == nodes[0].depth
            && node.state == WorkState::Finished
            && node.name == "vkCmdSetCheckpointNV"
    });
    while let Some((node, after)) = rest.split_first() {
        let children;
        (children, rest) = after.split_at(after.iter().take_while(|next| next.depth > node.depth).count());
        let leading = is_leading(node) || children.iter().any(is_leading);
        let shown = leading
            || landmark.is_some_and(|landmark| std::ptr::eq(landmark, node))
            || (is_open(node.state) && *room > 0);
        if shown {
            fold(page, &std::mem::take(&mut folded));
        }
        if shown {
            *room = room.saturating_sub(1);
            row(page, node.depth + 1, node.state, node.suspect == Some(0), &describe(node));
            siblings(page, children, room);
        } else if node.kind != NodeKind::InsertedLabel {
            folded.push(node);
        }
    }
    fold(page, &folded);
}

/// A row for each run of siblings that have the same state, or one for all if the state keeps changing.
fn fold(page: &mut Page, nodes: &[&Node]) {
    let runs = || nodes.chunk_by(|a, b| a.state == b.state);
    if runs().count() > MOST_FOLDS {
        folded_row(page, nodes, WorkState::Unknown);
    } else {
        runs().for_each(|run| folded_row(page, run, run[0].state));
    }
}

fn folded_row(page: &mut Page, nodes: &[&Node], state: WorkState) {
    let Some(first) = nodes.first() else { return };
    let actions = count(nodes.iter().map(|node| node.actions).sum(), "command");
    let text = match nodes {
        [only] if only.kind == NodeKind::Omitted || only.arguments.is_some() => describe(only),
        [only] => format!("{} ({actions})", describe(only)),
        [_, .., last] if [first, last].iter().all(|node| node.kind == NodeKind::Label) => {
            format!("{} ... {} ({actions})", first.name, last.name)
        }
        _ => actions,
    };
    row(page, first.depth + 1, state, false, &text);
}

pub fn node_title(node: &Node) -> String {
    match (node.kind, &node.arguments) {
        (NodeKind::CommandBuffer, _) => format!("Command buffer {}", node.name),
        (NodeKind::InsertedLabel, _) => format!("-- {}", node.name),
        (NodeKind::Omitted, _) => count(node.actions, "command"),
        (_, Some(arguments)) => format!("{}({arguments})", node.name),
        (_, None) => node.name.clone(),
    }
}

fn describe(node: &Node) -> String {
    let suspect = node.suspect.filter(|_| is_leading(node)).map(|place| format!("<- suspect {}", place + 1));
    join("  ", [&node_title(node), node.pipeline_title(), &suspect.unwrap_or_default()])
}

fn row(page: &mut Page, depth: u32, state: WorkState, first_suspect: bool, text: &str) {
    let (mark, style) = match state {
        WorkState::Finished => ('x', Style::new().dimmed()),
        WorkState::InFlight => ('>', Style::new()),
        WorkState::NotStarted => (' ', Style::new().dimmed()),
        WorkState::Unknown => ('?', Style::new()),
    };
    let style = if first_suspect { AnsiColor::Red.on_default().bold() } else { style };
    let indent = 2 + 2 * depth.min(DEEPEST_INDENT) as usize;
    page.styled(style, &format!("{:indent$}[{mark}] ", ""), text);
}

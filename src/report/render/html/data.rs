//! The rows that tree.js draws, and how such JSON is embedded.

use crate::report::render::page::join;
use crate::report::render::{escape, json_line, tree};
use crate::report::units::count;
use crate::report::{Node, NodeKind, Report, WorkState};
use serde::Serialize;

/// A row of the tree: its depth, its state (none for a queue), its text, a remark, and its index among the suspects.
/// It is a tuple since there can be 200,000.
#[derive(Serialize)]
struct Row(u32, Option<WorkState>, String, String, Option<u32>);

/// Depth first.
pub fn tree(report: &Report) -> String {
    let mut rows = Vec::new();
    for queue in report.queues.iter().filter(|queue| !queue.submissions.is_empty()) {
        rows.push(Row(0, None, escape(&tree::queue_title(queue)), String::new(), None));
        for submission in &queue.submissions {
            let title = escape(&tree::submission_title(submission));
            rows.push(Row(1, Some(submission.state), title, String::new(), None));
            rows.extend(submission.nodes.iter().map(node));
        }
    }
    embed(&rows)
}

fn node(node: &Node) -> Row {
    let is_group = matches!(node.kind, NodeKind::CommandBuffer | NodeKind::Label);
    let size = if is_group { count(node.actions, "command") } else { String::new() };
    let omitted = if node.kind == NodeKind::Omitted { "not listed" } else { "" };
    let remark = join(", ", [node.pipeline_title(), &size, omitted]);
    Row(node.depth + 2, Some(node.state), escape(&tree::node_title(node)), escape(&remark), node.suspect)
}

/// With no `<`, nothing in it can end its element or start a comment.
pub fn embed(value: &impl Serialize) -> String {
    json_line(value).replace('<', "\\u003c")
}

//! The HTML report: one page that needs no other file.
//!
//! The templates write all but the timeline and the command tree, which scripts draw from embedded JSON.
//! Text from a dump reaches the page only through the formatter here, or as JSON with the same escapes.

mod address_map;
mod bound;
mod data;
mod timeline;
mod view;

use super::escape;
use crate::report::Report;
use base64::prelude::{BASE64_STANDARD, Engine};
use minijinja::syntax::SyntaxConfig;
use minijinja::value::Serde;
use minijinja::{Environment, Error, UndefinedBehavior, Value, context, escape_formatter};
use sha2::{Digest, Sha256};

const TEMPLATES: [(&str, &str); 8] = [
    ("page.html", include_str!("templates/page.html")),
    ("verdict.html", include_str!("templates/verdict.html")),
    ("stacks.html", include_str!("templates/stacks.html")),
    ("bound.html", include_str!("templates/bound.html")),
    ("work.html", include_str!("templates/work.html")),
    ("addresses.html", include_str!("templates/addresses.html")),
    ("driver.html", include_str!("templates/driver.html")),
    ("parts.html", include_str!("templates/parts.html")),
];
const STYLE: &str = concat!(include_str!("assets/page.css"), include_str!("assets/figures.css"));
const SCRIPT: &str = concat!(
    include_str!("assets/dom.js"),
    include_str!("assets/tree.js"),
    include_str!("assets/timeline.js")
);

pub fn html(report: &Report) -> String {
    render(report).expect("the templates are built in, and fit the view")
}

fn render(report: &Report) -> Result<String, Error> {
    let mut environment = Environment::new();
    environment.set_syntax(SyntaxConfig::builder().trim_blocks(true).keep_trailing_newline(true).build()?);
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    // HTML's escapes leave controls that would hide or reorder text.
    environment.set_formatter(|out, state, value| match value.as_str().filter(|_| !value.is_safe()) {
        Some(text) => escape_formatter(out, state, &Value::from(escape(text))),
        None => escape_formatter(out, state, value),
    });
    for (name, source) in TEMPLATES {
        environment.add_template(name, source)?;
    }
    // The browser runs only this script and this style, so not even a lapse in escaping could load anything.
    let (script, style) = (SCRIPT.replace('\r', ""), STYLE.replace('\r', ""));
    let policy = format!(
        "default-src 'none'; script-src '{}'; style-src '{}'; base-uri 'none'; form-action 'none'",
        hash(&script),
        hash(&style)
    );
    environment.get_template("page.html")?.render(context! {
        page => Value::from(Serde(view::View::new(report))),
        policy => Value::from_safe_string(policy),
        style => Value::from_safe_string(style),
        script => Value::from_safe_string(script),
        tree => Value::from_safe_string(data::tree(report)),
        timeline => Value::from_safe_string(data::embed(&timeline::Chart::new(&report.timeline))),
    })
}

/// A source expression of a Content-Security-Policy. Browsers drop carriage returns before they hash.
fn hash(text: &str) -> String {
    format!("sha256-{}", BASE64_STANDARD.encode(Sha256::digest(text)))
}

//! The explorer: one HTML file that shows a running node, or replays a simulation. `docs/explorer.md` is its manual.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! # Guarantees
//! A page loads nothing, and its policy lets it run only its own script and style, which are named by their hashes.
//! The policy also forbids that script to turn any text into markup.
//!
//! # What it assumes
//! The modules in `page/` are joined into one script, so that building needs no bundler. Each `import` there is on
//! one line and renames nothing, and no two modules declare the same name.
//!
//! ```
//! let page = runoff_explorer::replay(r#"{"title": "</script><b>"}"#);
//! assert!(page.starts_with("<!doctype html>") && !page.contains("<b>"));
//! ```

use base64::prelude::{BASE64_STANDARD, Engine};
use runoff_primitives::sha256;

macro_rules! modules {
    ($($name:literal),+) => {
        &[$(include_str!(concat!("../page/", $name, ".js"))),+]
    };
}

/// In each list, a module comes after those that it imports.
const SHARED: &[&str] = modules!("dom", "picture", "marks", "grid", "tree", "detail", "graph");
const LIVE: &[&str] = modules!("api", "values", "chart", "overview", "votes", "records", "search", "live");
const REPLAY: &[&str] = modules!("replay");
const STYLE: &str = include_str!("../page/style.css");

/// The page that a node serves.
#[derive(Clone, Debug)]
pub struct Page {
    /// The whole document.
    pub html: String,
    /// Its `Content-Security-Policy` header.
    pub policy: String,
}

/// The page for a node, which reads that node's `api/` routes.
pub fn live() -> Page {
    let Page { html, policy } = assemble(LIVE, "'self'", "");
    // Browsers take this one only from a header.
    Page { html, policy: policy + "; frame-ancestors 'none'" }
}

/// A file that replays `trace`, which is the JSON of a simulator's trace.
pub fn replay(trace: &str) -> String {
    // In JSON a `<` can only be within a string, where this escape means the same and cannot end the element.
    let data = format!(r#"<script type="application/json" id="trace">{}</script>"#, trace.replace('<', r"\u003c"));
    assemble(REPLAY, "'none'", &data).html
}

fn assemble(own: &[&str], may_fetch: &str, data: &str) -> Page {
    let lines = SHARED.iter().chain(own).flat_map(|module| module.lines()).filter(|line| !line.starts_with("import "));
    // A browser hashes the text with plain line ends, whatever a checkout has made of them.
    let (script, style) = (Vec::from_iter(lines).join("\n"), Vec::from_iter(STYLE.lines()).join("\n"));
    let [script_hash, style_hash] = [&script, &style].map(|text| BASE64_STANDARD.encode(sha256(&[text.as_bytes()]).0));
    let policy = format!(
        "default-src 'none'; script-src 'sha256-{script_hash}'; style-src 'sha256-{style_hash}'; img-src data:; \
         connect-src {may_fetch}; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'; \
         trusted-types 'none'"
    );
    let html =
        format!(include_str!("../page/frame.html"), policy = policy, style = style, data = data, script = script);
    Page { html, policy }
}

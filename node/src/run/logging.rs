//! Which lines a node logs, and in what form.

use std::io::{self, IsTerminal};

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// The short names of a node's parts, and the Rust modules that each stands for.
const MODULES: &[(&str, &[&str])] = &[
    ("consensus", &["runoff_actors::node::supervisor", "runoff_actors::ingress"]),
    ("db", &["runoff_storage", "runoff_actors::store"]),
    ("executor", &["runoff_actors::executor", "runoff_runtime"]),
    ("libp2p", &["libp2p"]),
    ("network", &["runoff_network"]),
    ("node", &["runoff_node"]),
    ("rpc", &["runoff_rpc"]),
    ("sync", &["runoff_actors::sync"]),
    ("txpool", &["runoff_actors::pool"]),
];

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(super) struct LogFlags {
    /// How much to log, as in `warn,network=debug`. The levels are off, error, warn, info (the default), debug and
    /// trace. The modules are consensus, db, executor, libp2p, network, node, rpc, sync, txpool, or any Rust path
    #[arg(long, short = 'l', value_name = "[MODULE=]LEVEL", num_args = 1.., value_delimiter = ',')]
    #[arg(value_parser = Directive::parse)]
    log: Vec<Directive>,
    /// The form of each line
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: Format,
    /// Show each line's module and thread
    #[arg(long)]
    detailed_log_output: bool,
    /// Use no colours, even on a terminal
    #[arg(long)]
    disable_log_color: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Clone, Debug)]
struct Directive {
    module: Option<String>,
    level: LevelFilter,
}

fn paths_of(module: &str) -> Option<&'static [&'static str]> {
    MODULES.iter().find(|(name, _)| *name == module).map(|(_, paths)| *paths)
}

impl Directive {
    fn parse(text: &str) -> Result<Self, String> {
        let (module, level) = match text.trim().split_once('=') {
            Some(("", _)) => return Err("a module must come before the =".into()),
            Some((module, level)) => (Some(module), level),
            None if paths_of(text.trim()).is_some() => (Some(text.trim()), "trace"),
            None => (None, text.trim()),
        };
        // The library would take an empty level for `error`.
        let parsed = level.parse().ok().filter(|_| !level.is_empty());
        let level = parsed.ok_or_else(|| format!("{level:?} is not off, error, warn, info, debug or trace"))?;
        Ok(Self { module: module.map(str::to_owned), level })
    }
}

/// Libraries log only warnings, unless they are named or the general level is `trace`.
fn targets(directives: &[Directive]) -> Targets {
    let general = directives.iter().rfind(|directive| directive.module.is_none());
    let level = general.map_or(LevelFilter::INFO, |directive| directive.level);
    let libraries = if level == LevelFilter::TRACE { LevelFilter::DEBUG } else { level.min(LevelFilter::WARN) };
    let mut targets = Targets::new().with_default(libraries).with_target("runoff", level);
    // These warn of things that are normal on a small network, or that any stranger can cause.
    if libraries == LevelFilter::WARN && directives.iter().all(|d| d.module.as_deref() != Some("libp2p")) {
        targets = targets.with_targets(["libp2p_kad", "libp2p_identify"].map(|name| (name, LevelFilter::ERROR)));
    }
    // Any client can make it log errors, by sending something that is not HTTP.
    if level != LevelFilter::TRACE {
        targets = targets.with_target("actix_http", LevelFilter::OFF);
    }
    for Directive { module, level } in directives {
        let Some(module) = module.as_deref() else { continue };
        targets = targets.with_targets(paths_of(module).unwrap_or(&[module]).iter().map(|path| (*path, *level)));
    }
    targets
}

impl LogFlags {
    /// Sends logs to stderr.
    pub(super) fn start(&self) {
        // A closed stderr must not stop a validator.
        let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
        let lines = lines.with_thread_names(self.detailed_log_output);
        let lines = match self.log_format {
            Format::Json => lines.json().flatten_event(true).with_current_span(false).with_span_list(false).boxed(),
            Format::Text => {
                let colours = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
                let is_detailed = self.detailed_log_output || self.log.iter().any(|d| d.level > LevelFilter::INFO);
                lines.with_ansi(colours && !self.disable_log_color).with_target(is_detailed).boxed()
            }
        };
        // A chain's own `main` may have set up logging already.
        let _ = tracing_subscriber::registry().with(lines).with(targets(&self.log)).try_init();

        let is_unknown = |module: &&str| paths_of(module).is_none() && !module.contains(['_', ':']);
        for module in self.log.iter().filter_map(|directive| directive.module.as_deref()).filter(is_unknown) {
            let known = Vec::from_iter(MODULES.iter().map(|(name, _)| *name)).join(", ");
            tracing::warn!("--log takes {module:?} for the name of a Rust crate, as it is none of {known}");
        }
    }
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    fn most_detail(flag: &str, module: &str) -> Option<Level> {
        let targets = targets(&Vec::from_iter(flag.split(',').map(|text| Directive::parse(text).unwrap())));
        let levels = [Level::TRACE, Level::DEBUG, Level::INFO, Level::WARN, Level::ERROR];
        levels.into_iter().find(|level| targets.would_enable(module, level))
    }

    #[test]
    fn each_module_gets_its_own_level() {
        for (flag, module, level) in [
            ("network=debug", "runoff_network::driver", Some(Level::DEBUG)),
            ("network=debug", "runoff_rpc", Some(Level::INFO)),
            ("network=debug,ERROR", "runoff_rpc", Some(Level::ERROR)),
            ("debug, txpool=off", "runoff_actors::pool::actor", None),
            ("debug", "yamux", Some(Level::WARN)),
            ("info", "actix_http::h1::dispatcher", None),
            ("actix_http=warn", "actix_http::h1::dispatcher", Some(Level::WARN)),
            ("sync", "runoff_actors::sync", Some(Level::TRACE)),
            ("info", "libp2p_identify::handler", Some(Level::ERROR)),
            ("libp2p=debug", "libp2p_kad::behaviour", Some(Level::DEBUG)),
            ("my_pallet::calls=trace", "my_pallet::calls", Some(Level::TRACE)),
        ] {
            assert_eq!(most_detail(flag, module), level, "{module} under {flag}");
        }
    }

    #[test]
    fn a_misspelt_level_is_refused() {
        for text in ["degub", "network=", "network=loud", "=debug", ""] {
            assert!(Directive::parse(text).is_err(), "{text}");
        }
    }
}

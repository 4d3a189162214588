//! `FENCELINE_LOG`.
//!
//! The library has its own copies of `tracing` and of Rust's runtime, and exports neither. So the subscriber and the
//! panic hook that are set here are not those of a Rust application.

use std::sync::Once;

use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use crate::util::settings::{SETTINGS, complain};

const TARGETS: [&str; 5] = ["fenceline", "fenceline::api", "fenceline::device", "fenceline::loader", "fenceline::sync"];

fn parse(text: &str) -> Option<Targets> {
    let tidy: String = text.split_whitespace().collect();
    tidy.parse().ok().filter(|targets: &Targets| targets.iter().all(|(target, _)| TARGETS.contains(&target)))
}

pub fn start() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // The default hook prints, and the driver prints nothing unless asked.
        std::panic::set_hook(Box::new(|panic| tracing::error!(target: "fenceline::api", "{panic}")));
        let Some(text) = &SETTINGS.log else { return };
        let Some(filter) = parse(text) else {
            return complain(format_args!(
                "FENCELINE_LOG={text:?} is not a list of LEVEL or TARGET=LEVEL, with the levels off, error, warn, \
                 info, debug, trace and the targets {}; using the default, off",
                TARGETS.join(", ")
            ));
        };
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
        let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(filter));
    });
}

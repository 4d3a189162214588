//! `FENCELINE_LOG`.
//!
//! The library has its own copies of `tracing` and of Rust's runtime, and exports neither. So the subscriber and the
//! panic hook that are set here are not those of a Rust application.

use std::io::Write;
use std::sync::Once;

use tracing::{Event, Metadata, Subscriber, span};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{DefaultFields, FormatFields, Writer};
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::layer::SubscriberExt;

use crate::host::guard;
use crate::util::settings::{SETTINGS, complain};

const TARGETS: [&str; 5] = ["fenceline", "fenceline::api", "fenceline::device", "fenceline::loader", "fenceline::sync"];

/// Writes each event as a line. `tracing_subscriber`'s own formatter keeps thread-locals that have destructors, and
/// panics when it is used after those have run, as from an exit handler.
struct Lines;

impl Subscriber for Lines {
    fn event(&self, event: &Event<'_>) {
        guard((), || {
            let (mut time, mut fields) = (String::new(), String::new());
            let _ = SystemTime.format_time(&mut Writer::new(&mut time));
            let _ = DefaultFields::new().format_fields(Writer::new(&mut fields), event);
            let (level, target) = (event.metadata().level(), event.metadata().target());
            let _ = std::io::stderr().write_all(format!("{time} {level:>5} {target}: {fields}\n").as_bytes());
        });
    }

    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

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
        let _ = tracing::subscriber::set_global_default(Lines.with(filter));
    });
}

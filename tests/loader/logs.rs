//! `FENCELINE_LOG`.

use fenceline_tests::prelude::*;

use crate::printed_by;
use crate::settings::draw_on_fenceline;

pub fn tests() -> Vec<Test> {
    tests![
        nothing_is_printed_unless_asked,
        the_info_level_says_what_each_display_uses.needs(&[Need::Host]),
        a_filter_picks_its_targets.needs(&[Need::Host]),
        a_log_that_cannot_be_written_harms_nothing.needs(&[Need::Host]),
        a_rust_application_keeps_its_own_subscriber.needs(&[Need::Host]),
    ]
}

fn log(filter: &str) -> String {
    printed_by(draw_on_fenceline, &[("FENCELINE_LOG", filter)])
}

fn nothing_is_printed_unless_asked() {
    assert_eq!(printed_by(draw_on_fenceline, &[]), "");
}

fn the_info_level_says_what_each_display_uses() {
    let printed = log(" INFO ");
    assert_eq!(printed.matches("driver=soft timeline=").count(), 2, "{printed}");
    assert!(!printed.contains("eglUnsignalSyncEXT") && !printed.contains('\x1b'), "{printed}");
}

fn a_filter_picks_its_targets() {
    let calls = log("fenceline::api=trace");
    for expected in ["eglUnsignalSyncEXT", "eglClientWaitSync", "no context is current"] {
        assert!(calls.contains(expected), "no {expected} in {calls}");
    }
    assert!(calls.lines().all(|line| line.contains("fenceline::api")), "{calls}");
    let others = log("trace,fenceline::api=off");
    assert!(others.contains("fenceline::loader") && !others.contains("fenceline::api"), "{others}");
}

fn a_log_that_cannot_be_written_harms_nothing() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    Peer::spawn_with(draw_on_fenceline, |command| _ = command.env("FENCELINE_LOG", "trace").stderr(full)).join();
}

fn a_rust_application_keeps_its_own_subscriber() {
    let application = |channel| {
        display();
        tracing::subscriber::set_global_default(tracing::subscriber::NoSubscriber::new()).unwrap();
        tracing::error!(target: "fenceline::api", "the application's own");
        draw_on_fenceline(channel);
    };
    let printed = printed_by(application, &[("FENCELINE_LOG", "trace")]);
    assert!(printed.contains("eglUnsignalSyncEXT") && !printed.contains("the application's own"), "{printed}");
}

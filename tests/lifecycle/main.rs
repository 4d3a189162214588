//! The life of a process that uses the driver, the order of its fences, and its limits.

#![allow(unsafe_code, reason = "calls into C")]

mod children;
mod drivers;
mod ending;
mod limits;
mod order;
mod reloading;
mod threads;

use std::process::ExitCode;

use fenceline_client::{Context, Display, FOREVER};
use fenceline_tests::event_loop::Counter;
use fenceline_tests::{Blocked, Kind, Need, Subject, Test, run};

fn main() -> ExitCode {
    let modules = [ending::tests, reloading::tests, threads::tests, children::tests, order::tests, limits::tests];
    run(modules.into_iter().flat_map(|tests| tests()).map(Test::with_pocl))
}

/// A pending sync of each kind, with every thread and fd that the driver can spend on it.
fn busy_syncs(display: Display, context: &Context) -> Vec<Subject> {
    context.long_draw(std::time::Duration::from_millis(200), 0);
    let subjects: Vec<_> = Kind::all().map(|kind| Subject::new(display, kind).unwrap()).collect();
    for (kind, subject) in Kind::all().zip(&subjects) {
        Counter::of(subject.sync);
        if Need::Syncobjs.is_expected() {
            subject.sync.dup_syncobj().unwrap();
        }
        match kind {
            Kind::Native => drop(subject.sync.dup_fence().unwrap()),
            Kind::Watching => {
                let event = subject.sync.copy_event().unwrap();
                event.dup_fd().and_then(|_| event.release()).unwrap();
            }
            _ => (),
        }
    }
    subjects
}

/// A thread that waits forever on each of the [`busy_syncs`] that is not drawn.
fn waiters(subjects: &[Subject]) -> Vec<Blocked<fenceline_client::Result<fenceline_client::Waited>>> {
    let held = Kind::all().zip(subjects).filter(|(kind, _)| !kind.is_drawn()).map(|(_, subject)| subject.sync);
    held.map(|sync| Blocked::on(move || sync.wait(FOREVER))).collect()
}

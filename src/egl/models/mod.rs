//! loom runs the real front end through the interleavings of each race here. A lost wake-up shows as a deadlock.
//!
//! `tools/mutants` checks that the models notice a missing wake-up or a weakened ordering.

mod events;
mod stage;
mod syncs;

use std::sync::Arc;

use self::stage::Stage;

fn model(race: impl Fn(Arc<Stage>) + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(3));
    builder.max_branches = 10_000;
    builder.check(move || race(Stage::new()));
}

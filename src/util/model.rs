//! loom runs the real code through the interleavings of each race. A lost wake-up shows as a deadlock.
//!
//! `tools/mutants` checks that the models notice a missing wake-up or a weakened ordering.

use std::sync::Arc;

use loom::sync::atomic::AtomicU32;
use loom::sync::atomic::Ordering::Relaxed;

pub fn check(race: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(3));
    builder.max_branches = 10_000;
    builder.check(race);
}

/// Counts calls. It orders nothing, so whoever reads a call has been ordered after it by the code under test.
#[derive(Clone, Default)]
pub struct Counter(Arc<AtomicU32>);

impl Counter {
    pub fn add(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub fn adder(&self) -> Arc<impl Fn() + Send + Sync + use<>> {
        let this = self.clone();
        Arc::new(move || this.add())
    }

    pub fn get(&self) -> u32 {
        self.0.load(Relaxed)
    }
}

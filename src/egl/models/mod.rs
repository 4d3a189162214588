//! Races in the front end.

mod events;
mod stage;
mod syncs;

use std::sync::Arc;

use self::stage::Stage;

fn model(race: impl Fn(Arc<Stage>) + Send + Sync + 'static) {
    crate::util::model::check(move || race(Stage::new()));
}

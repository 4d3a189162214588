//! Seeded random GL programs give the same pixels and errors with holds as without.
//!
//! `FENCELINE_TEST_SEED` runs one program alone, and lists its steps.

mod dice;
mod memory;
mod program;
mod textures;
mod vertices;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use fenceline_tests::prelude::*;
use fenceline_tests::{effort, is_long_run, wait_until_asleep};
use nix::unistd::gettid;

use self::dice::Dice;
use self::program::{Calls, Program};
use crate::drawer::{Drawer, Profile};
use crate::gate::{HOLDING, hold_on};
use crate::on_each_renderer;

const STEPS: usize = 250;

pub fn tests() -> Vec<Test> {
    on_each_renderer(tests![
        holds_at_random_places_change_no_pixel_and_no_error,
        a_program_of_ordinary_calls_never_blocks
    ])
}

fn chosen_seed() -> Option<u64> {
    std::env::var("FENCELINE_TEST_SEED").ok().map(|seed| seed.parse().expect("a number"))
}

fn seeds() -> Range<u64> {
    chosen_seed().map_or(0..if is_long_run() { 400 } else { effort(8, 2) }, |seed| seed..seed + 1)
}

/// What the program saw on its way, and at its end. `between` runs before each step, and with `None` after the last.
fn run(profile: Profile, seed: u64, calls: Calls, mut between: impl FnMut(Option<&Drawer>)) -> Vec<String> {
    let drawer = Drawer::with(display(), profile);
    let mut program = Program::new(profile, seed, calls);
    for _ in 0..STEPS {
        between(Some(&drawer));
        program.step(chosen_seed().is_some());
    }
    between(None);
    program.finish()
}

/// Compares each program's plain run with what `held` gives.
fn compare(calls: Calls, mut held: impl FnMut(Profile, u64) -> Vec<String>) {
    let mut pictures = Vec::new();
    for (seed, profile) in seeds().flat_map(|seed| Profile::RECORDED.map(|profile| (seed, profile))) {
        eprintln!("seed {seed}, {profile:?}");
        let (expected, seen) = (run(profile, seed, calls, |_| ()), held(profile, seed));
        assert_eq!(expected.iter().zip(&seen).find(|(expected, seen)| expected != seen), None);
        assert_eq!(expected.len(), seen.len());
        pictures.extend(expected.into_iter().filter(|line| line.contains("colours")));
    }
    let plain = pictures.iter().filter(|line| line.contains(" 1 colours")).count();
    assert!(2 * plain < pictures.len(), "{plain} of {} pictures show nothing", pictures.len());
}

fn a_program_of_ordinary_calls_never_blocks() {
    compare(Calls::Ordinary, |profile, seed| {
        let (mut dice, mut gates) = (Dice::new(!seed), Vec::new());
        run(profile, seed, Calls::Ordinary, |drawer| match drawer {
            Some(drawer) if dice.one_in(30) => gates.push(hold_on(drawer.display, dice.pick(&HOLDING))),
            Some(drawer) => meddle(drawer, &mut dice),
            None => gates.iter().rev().for_each(Gated::open),
        })
    });
}

/// Now and then, an EGL call that must change nothing.
fn meddle(drawer: &Drawer, dice: &mut Dice) {
    match dice.below(60) {
        0 => drawer.display.fence().unwrap().destroy().unwrap(),
        1 => {
            drawer.display.release_current().unwrap();
            drawer.make_current();
        }
        _ => (),
    }
}

fn holds_at_random_places_change_no_pixel_and_no_error() {
    let (caller, gates, done) = (gettid(), Mutex::new(VecDeque::<Gated>::new()), AtomicBool::new(false));
    let open_oldest = || gates.lock().unwrap().pop_front().inspect(Gated::open).is_some();
    let (mut steps, mut held_steps) = (0, 0);
    let compare_all = || {
        compare(Calls::Any, |profile, seed| {
            let mut dice = Dice::new(!seed);
            run(profile, seed, Calls::Any, |drawer| {
                let Some(drawer) = drawer else { return };
                match dice.below(40) {
                    0..4 => {
                        let gate = hold_on(drawer.display, dice.pick(&HOLDING));
                        gates.lock().unwrap().push_back(gate);
                    }
                    // The next steps then race with the recording.
                    4..6 => _ = open_oldest(),
                    _ => meddle(drawer, &mut dice),
                }
                steps += 1;
                held_steps += usize::from(!gates.lock().unwrap().is_empty());
            })
        });
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            // Relaxed: it passes nothing on.
            while !done.load(Ordering::Relaxed) && wait_until_asleep(caller) {
                while open_oldest() {}
            }
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(compare_all));
        done.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
    assert!(10 * held_steps > steps, "only {held_steps} of {steps} steps were behind a hold");
}

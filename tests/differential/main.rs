//! Seeded random programs, made only of calls that Mesa offers, run step by step on plain Mesa and on Fenceline.
//!
//! `FENCELINE_TEST_SEED` runs one program alone, and `FENCELINE_TEST_LONG=1` runs many more.

#![allow(unsafe_code, reason = "the programs make raw calls, with bad arguments too")]

mod call;
mod differences;
mod objects;
mod pair;
mod process;
mod program;
mod setup;
mod state;

use fenceline_tests::gpu::Driver;
use fenceline_tests::prelude::*;
use fenceline_tests::{Machine, effort, is_long_run};

use crate::differences::{DIFFERENCES, the_manual_lists_the_same_differences};
use crate::pair::Pair;
use crate::program::Program;

const SEED_VARIABLE: &str = "FENCELINE_TEST_SEED";

fn programs_get_what_mesa_gives() {
    let chosen = std::env::var(SEED_VARIABLE).ok().map(|seed| seed.trim().parse().expect("a seed is a number"));
    // Any three seeds in a row make a program of each reach.
    let seeds = match (Need::FullSpeed.is_expected(), is_long_run()) {
        (true, true) => 0..=999,
        (false, true) => 0..=44,
        (true, false) => 0..=5,
        (false, false) if Driver::current().is_some() => 0..=2,
        (false, false) => 1..=2,
    };
    let mut pair = Pair::start();
    for seed in chosen.map_or(seeds, |seed| seed..=seed) {
        Program::run(&mut pair, seed, effort(250, 80));
    }
    eprintln!("{} calls, with these differences: {:#?}", pair.steps, pair.met);
    assert!(pair.met.contains_key("`EGL_VENDOR`"), "one driver served both processes");
    if Need::FullSpeed.is_expected() && chosen.is_none() {
        for row in DIFFERENCES.iter().filter(|row| row.is_common) {
            assert!(pair.met.contains_key(row.input), "no program met this difference: {}", row.input);
        }
    }
    pair.finish();
}

fn main() -> std::process::ExitCode {
    fenceline_tests::run(tests![
        programs_get_what_mesa_gives
            .variant("llvmpipe", &[], &[Need::On(&[Machine::Host, Machine::Vkms, Machine::Virtio])])
            .on_drivers(&Driver::ALL)
            .on_drivers(&Driver::OF_BOARDS),
        the_manual_lists_the_same_differences.needs(&[Need::Host])
    ])
}

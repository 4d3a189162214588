//! A libFuzzer program with one target for each thing that reads another program's bytes. `tools/fuzz` runs it.
//!
//! `FUZZ_TARGET` names the target, and its seeds are written into the directory `FUZZ_CORPUS`. A target panics when a
//! documented rule is broken.

#![cfg_attr(feature = "libfuzzer", no_main)]
#![allow(unsafe_code, reason = "raw lists and events go to C")]

mod command;
mod driver;
mod input;
#[allow(dead_code, reason = "the command uses the rest")]
#[path = "../../cli/src/text.rs"]
mod text;

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs};

struct Target {
    name: &'static str,
    /// Runs before the first input.
    start: fn(),
    seeds: fn() -> Vec<Vec<u8>>,
    run: fn(&[u8]),
}

const TARGETS: [Target; 6] = [
    driver::page::TARGET,
    driver::socket::TARGET,
    driver::drm_event::TARGET,
    driver::attributes::TARGET,
    command::records::TARGET,
    command::manifests::TARGET,
];

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").expect("FUZZ_TARGET names a target");
    TARGETS.iter().find(|target| target.name == name).expect("FUZZ_TARGET names a target")
});

fn start() {
    (TARGET.start)();
    if let Some(corpus) = env::var_os("FUZZ_CORPUS").map(PathBuf::from) {
        for (number, seed) in (TARGET.seeds)().into_iter().enumerate() {
            fs::write(corpus.join(format!("seed-{number}")), seed).expect("the corpus can be written");
        }
    }
}

libfuzzer_sys::fuzz_target!(init: start(), |bytes: &[u8]| (TARGET.run)(bytes));

#[cfg(not(feature = "libfuzzer"))]
fn main() -> std::process::ExitCode {
    eprintln!("this build lacks libFuzzer: run tools/fuzz");
    std::process::ExitCode::FAILURE
}

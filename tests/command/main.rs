//! The `fenceline` command, as a user runs it.

mod crossings;
mod doctor;
mod holds;
mod interface;
mod links;
mod manifests;
mod records;
mod run;
mod support;
mod taint;
mod trace;

use std::process::ExitCode;

fn main() -> ExitCode {
    let modules = [
        interface::tests,
        run::tests,
        manifests::tests,
        doctor::tests,
        taint::tests,
        trace::tests,
        records::tests,
        links::tests,
        holds::tests,
        crossings::tests,
    ];
    fenceline_tests::run(modules.into_iter().flat_map(|tests| tests()))
}

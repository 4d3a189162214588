//! Programs that take something away after `eglInitialize`. What works on Mesa there works here, and the rest fails
//! with an error.

#![allow(unsafe_code, reason = "fds that are closed behind their owner's back")]

mod closed_fds;
mod filters;
mod high_minors;
mod uses;

fn main() -> std::process::ExitCode {
    // The last of them unplugs the device for a while.
    fenceline_tests::run([filters::tests, closed_fds::tests, high_minors::tests].into_iter().flat_map(|tests| tests()))
}

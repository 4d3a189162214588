//! Kernel calls that fail, and a device that goes away.

#![allow(unsafe_code, reason = "calls into C")]

mod injector;
mod scenarios;
mod sweep;
mod unbind;

use std::process::ExitCode;

use fenceline_tests::run;

fn main() -> ExitCode {
    run([scenarios::tests(), unbind::tests()].concat())
}

//! `fenceline run`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::ExitCode;

use anyhow::Result;
use clap::ValueHint;

use crate::launch::{Environment, NotStarted};

/// Run one program on Fenceline, and change nothing on the system
///
/// The program and its children get Fenceline as their EGL driver, with its OpenCL layer, beside the system's other
/// vendors. The program replaces this command, so its process id, signals and exit status are its own.
///
/// The exit status is 125 if Fenceline's library is missing, 126 if the program cannot be executed, and 127 if it is
/// not found.
#[derive(clap::Args)]
pub struct Args {
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    program: Vec<OsString>,
}

pub fn main(args: &Args) -> Result<ExitCode> {
    let environment = Environment::new()?;
    let mut command = environment.command(&args.program);
    let error = command.exec();
    Err(NotStarted::new(&command, error).into())
}

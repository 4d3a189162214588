//! The `fenceline` command: runs, checks and traces programs on the Fenceline EGL driver.

mod child;
mod demo;
mod doctor;
mod generate;
mod launch;
mod libraries;
mod manifest;
mod node;
mod run;
mod text;
mod trace;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// The exit status for a failure of our own, where the usual ones belong to the program that we run. As in env(1).
const LAUNCHER_FAILED: u8 = 125;

/// Run, check and trace programs on the Fenceline EGL driver
#[derive(Parser)]
#[command(name = "fenceline", version, disable_help_subcommand = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Doctor(doctor::Args),
    Trace(trace::Args),
    Demo(demo::Args),
    #[command(hide = true, subcommand)]
    Generate(generate::Document),
    /// The process in which doctor tries things
    #[command(hide = true)]
    Probe,
    /// The demo's second process
    #[command(hide = true)]
    Produce {
        plan: String,
    },
}

fn main() -> ExitCode {
    let (result, failure) = match Cli::parse().command {
        Command::Run(args) => (run::main(&args), LAUNCHER_FAILED),
        Command::Trace(args) => (trace::main(&args), LAUNCHER_FAILED),
        Command::Doctor(args) => (doctor::main(&args), 1),
        Command::Probe => (doctor::probe::main(), 1),
        Command::Demo(args) => (demo::main(&args), 1),
        Command::Produce { plan } => (demo::producer::main(&plan), 1),
        Command::Generate(document) => (generate::main(&document, &Cli::command()), 1),
    };
    result.unwrap_or_else(|error| {
        text::complain(format_args!("{error:#}"));
        ExitCode::from(error.downcast_ref().map_or(failure, launch::NotStarted::status))
    })
}

//! Times the same EGL calls on Mesa and on Fenceline. `tools/bench` builds and runs it.
//!
//! A process has one vendor for life, so each vendor gets worker processes, and this one has them take turns.

#![allow(unsafe_code, reason = "the timed calls are C functions, with nothing of ours around them")]

mod calls;
mod chart;
mod counts;
mod holds;
mod latency;
mod pipeline;
mod programs;
mod ratios;
mod spread;
mod vendors;
mod work;
mod worker;

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};

use crate::vendors::Vendors;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
enum Role {
    /// Measure, and print Markdown tables
    Run(Options),
    #[command(subcommand, hide = true)]
    Child(Child),
}

/// What a process does that the benchmark has started on one vendor.
#[derive(Subcommand)]
enum Child {
    Worker { work: String },
    Counted { work: Vec<String> },
    FirstFrame,
    Load,
    Producer(pipeline::Load),
    Consumer,
    Latency { samples: usize, only: String },
    LatencyPeer,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    Pipeline,
    Ratios,
    Programs,
    Latency,
    Counts,
    SystemCalls,
}

#[derive(clap::Args)]
#[command(args_override_self = true)]
struct Options {
    /// Fenceline's library
    #[arg(long)]
    library: PathBuf,
    /// The do-nothing vendor's library
    #[arg(long)]
    floor: PathBuf,
    /// The library that has glmark2 take turns
    #[arg(long)]
    pacer: PathBuf,
    /// The program that runs the frames of the OpenCL example
    #[arg(long)]
    gl_cl_gl: PathBuf,
    /// What to measure
    #[arg(long, value_delimiter = ',', default_value = "pipeline,ratios,programs,latency")]
    parts: Vec<Part>,
    /// Only the rows whose title has this text
    #[arg(long, default_value = "")]
    only: String,
    /// Fresh sets of processes for each row; each set gives 25 pairs
    #[arg(long, default_value_t = 8)]
    sets: usize,
    /// Draw the ratios into this SVG file
    #[arg(long)]
    chart: Option<PathBuf>,
}

fn run(options: &Options) -> Result<()> {
    let vendors = Vendors::new(&options.library, &options.floor)?;
    let mut rows = Vec::new();
    if options.parts.contains(&Part::Pipeline) {
        rows.extend(pipeline::measure(&vendors, &options.only, options.sets)?);
    }
    if options.parts.contains(&Part::Ratios) {
        rows.extend(ratios::measure(&vendors, &options.only, options.sets)?);
    }
    if options.parts.contains(&Part::Programs) {
        rows.extend(programs::measure(&vendors, &options.pacer, &options.only, options.sets)?);
        rows.extend(holds::measure_pipeline(&vendors, options)?);
    }
    ratios::print(&rows);
    if let Some(path) = &options.chart {
        std::fs::write(path, chart::draw(&rows))?;
    }
    if options.parts.contains(&Part::Latency) {
        latency::start(&vendors, &options.only, 500 * options.sets)?;
    }
    if options.parts.contains(&Part::Counts) {
        counts::print(&vendors)?;
    }
    if options.parts.contains(&Part::SystemCalls) {
        counts::print_system_calls(&vendors)?;
    }
    Ok(())
}

fn main() -> Result<()> {
    match Role::parse() {
        Role::Run(options) => run(&options),
        Role::Child(Child::Worker { work }) => worker::serve(&work),
        Role::Child(Child::Counted { work }) => counts::be_counted(&work),
        Role::Child(Child::FirstFrame) => programs::draw_first_frame(),
        Role::Child(Child::Load) => pipeline::print_load(),
        Role::Child(Child::Producer(load)) => pipeline::produce(&load),
        Role::Child(Child::Consumer) => pipeline::consume(),
        Role::Child(Child::Latency { samples, only }) => latency::print(&only, samples),
        Role::Child(Child::LatencyPeer) => latency::be_peer(),
    }
}

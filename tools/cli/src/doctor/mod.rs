//! `fenceline doctor`.
//!
//! This process only asks and reports. Whatever loads a driver or touches a device runs in a [`probe`], which may
//! crash or hang.

mod displays;
mod features;
mod holding;
mod kernel;
mod opencl;
pub mod probe;
mod prober;
mod question;
mod report;
mod vendors;

use std::env;
use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use crate::manifest::search::Search;
use crate::{node, text};
use displays::Platform;
use prober::Prober;
use question::Question;
use report::{Check, Facts, Report, Status};

/// Check that Fenceline serves EGL here, and say how to mend what does not work
///
/// Says which vendor libglvnd picks and why, the renderer, the DRM nodes, the timeline and fence source in use, and
/// the OpenCL platforms. It tries each feature for real, and gives the cause and the remedy for each one that is off.
/// It examines the system as it is: for a Fenceline that is not installed, use "fenceline run fenceline doctor".
///
/// The exit status is 0 if Fenceline serves EGL and all that it lists works, and 1 if not. A machine with no GPU is
/// healthy.
#[derive(clap::Args)]
pub struct Args {
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// How long one check may take before it counts as hung
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = text::seconds)]
    timeout: Duration,
}

pub fn main(args: &Args) -> Result<ExitCode> {
    let report = examine(args.timeout)?;
    let text = if args.json { serde_json::to_string_pretty(&report)? + "\n" } else { report.to_string() };
    match anstream::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(if report.healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE }),
    }
}

fn examine(timeout: Duration) -> Result<Report> {
    let search = Search::from_environment();
    let vendors = vendors::Vendors::examine(&search, timeout)?;
    let mut prober = Prober::new(timeout)?;
    let display: Result<Facts, String> = prober.ask(&Question::Display);
    let (verdict, variables) = vendors.verdict(&display);
    let serves = verdict.status == Status::Ok;

    let mut report = Report::new(verdict, display.ok().unwrap_or_default());
    report.variables = variables;
    report.search = vendors.search();
    report.manifest = vendors.picked().filter(|_| report.display.vendor.is_some());
    report.manifests = vendors.checks();
    report.settings = env::vars_os()
        .map(|(name, value)| (text::unicode(name), text::unicode(value)))
        .filter(|(name, _)| name.starts_with("FENCELINE_"))
        .collect();

    for path in [node::PRIMARY, node::RENDER].into_iter().flat_map(node::paths) {
        report.nodes.push(prober.check(&text::unicode(&path), &Question::Node(path), Status::Warning));
    }
    if report.nodes.is_empty() {
        let remedy = "none is needed; for syncobjs, load a GPU's kernel driver, or give this container /dev/dri";
        report.nodes.push(Check::off("/dev/dri", "there is no DRM device", remedy));
    }
    if serves {
        try_driver(&mut prober, &mut report);
    }
    report.opencl = opencl::examine(&mut prober, serves);
    if serves {
        report.features.push(prober.check("eglTerminate", &Question::Terminate, Status::Failed));
    }
    report.messages = prober.messages();
    report.conclude();
    Ok(report)
}

fn try_driver(prober: &mut Prober, report: &mut Report) {
    let platforms = prober.ask(&Question::Platforms).unwrap_or_else(|cause| {
        report.platforms.push(Check::broken("devices", cause, Status::Failed));
        Vec::<Platform>::new()
    });
    for platform in platforms {
        report.platforms.push(prober.check(&platform.to_string(), &Question::Platform(platform), Status::Warning));
    }
    report.fence_sources = prober
        .ask(&Question::FenceSources(report.display.clone()))
        .unwrap_or_else(|cause| vec![Check::broken("kernel", cause, Status::Warning)]);
    for (index, feature) in features::ALL.iter().enumerate() {
        report.features.push(prober.check(feature.extension, &Question::Feature(index), Status::Failed));
    }
}

//! `fenceline trace`: the driver's records become a timeline, which is written in three forms.

mod builder;
mod links;
mod perfetto;
mod records;
mod summary;
mod supervise;
mod svg;
mod timeline;

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};

use anyhow::{Context, Result, bail, ensure};
use clap::ValueHint;
use nix::time::ClockId;

use crate::launch::Environment;
use crate::text::{complain, count, unicode};

/// Record a program's fences and waits for Perfetto, and print what stands out
///
/// Runs the program as "fenceline run" does. The trace shows each fence from placing to signal, each wait and each hold
/// of a context, and arrows between them, across processes too. Open it at ui.perfetto.dev. The longest waits and
/// holds, the syncs never destroyed and the waits that never ended go to standard error. A program that is killed
/// still leaves a trace.
///
/// The exit status is the program's, or 128 plus the signal that killed it. It is 125 if no trace could be written,
/// 126 if the program cannot be executed, and 127 if it is not found.
#[derive(clap::Args)]
pub struct Args {
    /// Where to write the trace
    #[arg(short, long, value_name = "FILE", default_value = "fenceline-trace.json", value_hint = ValueHint::FilePath)]
    output: PathBuf,
    /// Also draw the timeline as an SVG
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    svg: Option<PathBuf>,
    /// The milliseconds that the SVG shows, counted from the first record [default: all, or a long trace's middle]
    #[arg(long, value_name = "FROM:TO", requires = "svg")]
    window: Option<svg::Window>,
    /// Run nothing, and convert the records that FENCELINE_TRACE=FILE collected
    #[arg(long, value_name = "FILE", conflicts_with = "program", value_hint = ValueHint::FilePath)]
    from: Option<PathBuf>,
    /// The program and its arguments
    #[arg(required_unless_present = "from", trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    program: Vec<OsString>,
}

pub fn main(args: &Args) -> Result<ExitCode> {
    let Some(records) = &args.from else { return record(args) };
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    if let Some(same) = outputs(args).find(|path| identity(path).is_some_and(|it| Some(it) == identity(records))) {
        bail!("writing {} would overwrite the records", unicode(same));
    }
    let read = records::read(records)?;
    ensure!(
        !read.records.is_empty() || read.unreadable == 0,
        "{} holds no records of FENCELINE_TRACE",
        unicode(records)
    );
    convert(args, read, 0)?;
    Ok(ExitCode::SUCCESS)
}

fn outputs(args: &Args) -> impl Iterator<Item = &PathBuf> {
    args.svg.iter().chain([&args.output])
}

fn record(args: &Args) -> Result<ExitCode> {
    let environment = Environment::new()?;
    // Learn of a bad path now, rather than after a long run.
    outputs(args).try_for_each(|path| check_writable(path))?;
    let records = create_records(&args.output)?;
    let mut command = environment.command(&args.program);
    command.env("FENCELINE_TRACE", &records);

    let status = supervise::run(&mut command).inspect_err(|_| drop(fs::remove_file(&records)))?;
    let ended = std::time::Duration::from(ClockId::CLOCK_MONOTONIC.now()?).as_nanos() as u64;
    convert(args, records::read(&records)?, ended)
        .with_context(|| format!("the records stay in {}", unicode(&records)))?;
    fs::remove_file(&records)?;
    Ok(ExitCode::from(status))
}

/// Leaves an existing file as it is, and no new one.
fn check_writable(path: &Path) -> Result<()> {
    let checked = match fs::metadata(path) {
        Ok(existing) if existing.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        Ok(_) => nix::unistd::access(path, nix::unistd::AccessFlags::W_OK).map_err(io::Error::from),
        Err(_) => File::create(path).and_then(|_| fs::remove_file(fs::canonicalize(path)?)),
    };
    checked.with_context(|| format!("cannot write {}", unicode(path)))
}

/// The records go beside the trace, where `--from` can still convert them if this command is killed too.
fn create_records(output: &Path) -> Result<PathBuf> {
    let name = format!("fenceline-{}.records", process::id());
    let is_stream = fs::metadata(output).is_ok_and(|existing| !existing.is_file()) || output.starts_with("/dev");
    let beside = (!is_stream).then(|| output.with_file_name(&name));
    let mut failure = None;
    for path in beside.into_iter().chain([std::env::temp_dir().join(&name)]) {
        match File::create_new(&path) {
            Ok(_) => return Ok(std::path::absolute(path)?),
            Err(error) => failure = Some(format!("cannot create {}: {error}", unicode(path))),
        }
    }
    bail!(failure.unwrap_or_default())
}

fn convert(args: &Args, read: records::Read, ended: u64) -> Result<()> {
    if let Some(line) = read.first_unreadable {
        complain(format_args!("skipped {}, the first on line {line}", count(read.unreadable, "unreadable record")));
    }
    let timeline = builder::build(read.records, ended);
    write(&args.output, |out| perfetto::write(&timeline, out))?;
    if let Some(path) = &args.svg {
        write(path, |out| svg::write(&timeline, args.window, out))?;
    }
    // The files matter more than a standard error that was closed.
    let _ = summary::write(&timeline, &args.output, &mut anstream::stderr().lock());
    Ok(())
}

fn write(path: &Path, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let written =
        File::create(path).map(BufWriter::new).and_then(|mut out| contents(&mut out).and_then(|()| out.flush()));
    written.with_context(|| format!("cannot write {}", unicode(path)))
}

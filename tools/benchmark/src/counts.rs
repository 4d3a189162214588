//! Instructions and system calls for each piece of work, which no noise can blur.

use std::fs;
use std::process::Command;

use crate::Result;
use crate::vendors::{Vendor, Vendors};
use crate::work::{Bench, Work};

const REPEATS: u64 = 1000;
const WORK: [&str; 6] = ["status-khr", "status", "status-pending", "pulse", "fence", "rearm"];

/// callgrind counts within this function, and strace between its two calls of `getppid`.
#[unsafe(no_mangle)]
#[inline(never)]
fn counted_stretch(work: &mut Work<'_>) {
    std::hint::black_box(std::os::unix::process::parent_id());
    work(REPEATS);
    std::hint::black_box(std::os::unix::process::parent_id());
}

pub fn be_counted(names: &[String]) -> Result<()> {
    let bench = Bench::new()?;
    for name in names {
        let mut work = bench.work(name).ok_or("no such work")?;
        work(100);
        counted_stretch(&mut work);
    }
    Ok(())
}

fn run_under(mut tool: Command, work: &[&str]) -> Result<()> {
    let status = tool.arg(std::env::current_exe()?).args(["child", "counted"]).args(work).status()?;
    if status.success() { Ok(()) } else { Err(format!("{tool:?}: {status}").into()) }
}

/// For each piece of work, strace's lines for the calling thread.
fn system_calls(vendors: &Vendors, vendor: Vendor, work: &[&str]) -> Result<Vec<String>> {
    let log = vendors.scratch("strace");
    let mut strace = vendors.command(vendor, "strace");
    strace.arg("-o").arg(&log);
    run_under(strace, work)?;
    Ok(fs::read_to_string(log)?.split("getppid()").skip(1).step_by(2).map(str::to_owned).collect())
}

/// For each piece of work: its instructions and its system calls, on the calling thread.
fn count(vendors: &Vendors, vendor: Vendor) -> Result<Vec<String>> {
    let work = &WORK[..WORK.len() - usize::from(vendor == Vendor::Mesa)];
    let profile = vendors.scratch("callgrind");
    let mut valgrind = vendors.command(vendor, "valgrind");
    valgrind.args(["--quiet", "--tool=callgrind", "--toggle-collect=counted_stretch", "--dump-after=counted_stretch"]);
    valgrind.arg(format!("--callgrind-out-file={}", profile.display()));
    run_under(valgrind, work)?;

    let stretches = system_calls(vendors, vendor, work)?.into_iter().enumerate();
    stretches
        .map(|(index, calls)| {
            let dump = fs::read_to_string(profile.with_extension((index + 1).to_string()))?;
            let total = dump.lines().find_map(|line| line.strip_prefix("totals: ")).ok_or("callgrind gave no total")?;
            Ok(format!("{} + {}", total.parse::<u64>()? / REPEATS, calls.lines().count() as u64 / REPEATS))
        })
        .collect()
}

pub fn print(vendors: &Vendors) -> Result<()> {
    let columns = [count(vendors, Vendor::Mesa)?, count(vendors, Vendor::Fenceline)?, count(vendors, Vendor::Floor)?];
    println!("\n| Instructions + system calls | Mesa | Fenceline | Floor |\n| --- | --- | --- | --- |");
    for (index, name) in WORK.iter().enumerate() {
        let cells = columns.each_ref().map(|column| column.get(index).map_or("", String::as_str));
        println!("| {name} | {} |", cells.join(" | "));
    }
    Ok(())
}

/// The calling thread's system calls for a GPU's fences. This leaves out libglvnd's `getpid` in each entry point, and
/// the futexes at which Mesa meets its own threads, whose number is chance.
pub fn print_system_calls(vendors: &Vendors) -> Result<()> {
    let counts = |call: &&str| !["getpid(", "futex(", "sched_yield("].iter().any(|name| call.starts_with(name));
    let row = |vendor| -> Result<String> {
        let stretches = system_calls(vendors, vendor, &["clear", "create-and-export", "import-and-wait"])?;
        let cells = stretches.iter().map(|calls| (calls.lines().filter(counts).count() as u64 / REPEATS).to_string());
        Ok(format!("| {vendor:?} | {} |", cells.collect::<Vec<_>>().join(" | ")))
    };
    let (mesa, ours) = (row(Vendor::Mesa)?, row(Vendor::Fenceline)?);
    println!("\n| System calls | Plain fence | Create and export | Import and wait |\n| --- | --- | --- | --- |");
    println!("{mesa}\n{ours}");
    Ok(())
}

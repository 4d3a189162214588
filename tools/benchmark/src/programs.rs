//! The comparisons of whole programs.

use std::io::Read;
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;

use crate::Result;
use crate::ratios::{PAIRS_IN_A_SET, Rounds, Row};
use crate::vendors::{Vendor, Vendors};
use crate::work::Bench;
use crate::worker::Worker;

const START: &str = "From process start to the first frame";
const GLMARK2: &str = "A frame of glmark2-es2";

const SIDES: [Vendor; 3] = [Vendor::Mesa, Vendor::Fenceline, Vendor::Mesa];

pub fn draw_first_frame() -> Result<()> {
    let bench = Bench::new()?;
    bench.display.extensions()?;
    println!("{}", bench.context.as_ref().ok_or("no context")?.pixels().len());
    Ok(())
}

fn first_frame(vendors: &Vendors, vendor: Vendor) -> Result<f64> {
    let mut command = vendors.child(vendor, "first-frame")?;
    let start = Instant::now();
    let mut child = command.stdout(Stdio::piped()).spawn()?;
    child.stdout.as_mut().ok_or("no pipe")?.read_exact(&mut [0])?;
    let elapsed = start.elapsed();
    child.wait()?;
    Ok(elapsed.as_nanos() as f64)
}

fn first_frames(vendors: &Vendors, sets: usize) -> Result<Rounds> {
    // Fills the page cache and Mesa's shader cache.
    first_frame(vendors, Vendor::Fenceline)?;
    let mut rounds = Rounds::default();
    for _ in 0..12 * sets {
        rounds.play(SIDES.len(), |side| first_frame(vendors, SIDES[side]))?;
    }
    Ok(rounds)
}

/// The picture stands still, so that all frames are equal. The window is small, so that what the driver adds to a frame
/// is as large a share as it can be.
fn glmark2(vendors: &Vendors, vendor: Vendor, pacer: &Path) -> Result<Worker> {
    let mut command = vendors.command(vendor, "glmark2-es2");
    command.args(["--size", "128x128", "--benchmark", "effect2d:duration=3600"]).env("LD_PRELOAD", pacer);
    // Where the scheduler puts llvmpipe's threads would count for more than the driver does.
    command.env("LP_NUM_THREADS", "0");
    Ok(Worker::spawn(&mut command)?.ok_or("glmark2-es2 draws nothing")?)
}

fn glmark2_frames(vendors: &Vendors, pacer: &Path, sets: usize) -> Result<Rounds> {
    let mut rounds = Rounds::default();
    // The difference is finer than in the other rows, so it takes more pairs.
    for _ in 0..4 * sets {
        let mut workers = SIDES.iter().map(|&side| glmark2(vendors, side, pacer)).collect::<Result<Vec<_>>>()?;
        for _ in 0..PAIRS_IN_A_SET {
            rounds.play(workers.len(), |side| workers[side].turn())?;
        }
    }
    Ok(rounds)
}

pub fn measure(vendors: &Vendors, pacer: &Path, only: &str, sets: usize) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    if START.contains(only) {
        rows.push(first_frames(vendors, sets)?.into_row(START));
    }
    match (GLMARK2.contains(only), std::env::var_os("DISPLAY")) {
        (true, Some(_)) => rows.push(glmark2_frames(vendors, pacer, sets)?.into_row(GLMARK2)),
        (true, None) => eprintln!("not measured, since there is no X display: {GLMARK2}"),
        (false, _) => {}
    }
    Ok(rows)
}

//! The comparisons that take a whole process for each turn.

use std::io::Read;
use std::process::Stdio;
use std::time::Instant;

use crate::Result;
use crate::ratios::{Rounds, Row};
use crate::vendors::{Vendor, Vendors};
use crate::work::Bench;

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

/// The window is small, so that what the driver adds to a frame is as large a share as it can be.
fn glmark2_frame(vendors: &Vendors, vendor: Vendor) -> Result<f64> {
    let arguments = ["--size", "128x128", "--benchmark", "texture:duration=0.25"];
    let output = String::from_utf8(vendors.command(vendor, "glmark2-es2").args(arguments).output()?.stdout)?;
    let rate = output.split("FPS:").nth(1).and_then(|rest| rest.split_whitespace().next());
    Ok(1e9 / rate.ok_or_else(|| format!("glmark2-es2 gave no frame rate:\n{output}"))?.parse::<f64>()?)
}

pub fn measure(vendors: &Vendors, only: &str, sets: usize) -> Result<Vec<Row>> {
    type Turn = fn(&Vendors, Vendor) -> Result<f64>;
    let mut programs: Vec<(&str, f64, usize, Turn)> =
        vec![("From process start to the first frame", 1.05, 12, first_frame)];
    if std::env::var_os("DISPLAY").is_some() {
        programs.push(("A frame of glmark2-es2", 1.02, 6, glmark2_frame));
    } else {
        eprintln!("not measured, since there is no X display: a frame of glmark2-es2");
    }
    let mut rows = Vec::new();
    for (title, goal, pairs_in_a_set, turn) in programs.into_iter().filter(|(title, ..)| title.contains(only)) {
        // Fills the page cache and Mesa's shader cache.
        turn(vendors, Vendor::Fenceline)?;
        let mut rounds = Rounds::default();
        for _ in 0..sets * pairs_in_a_set {
            rounds.play(SIDES.len(), |side| turn(vendors, SIDES[side]))?;
        }
        rows.push(rounds.into_row(title, goal));
    }
    Ok(rows)
}

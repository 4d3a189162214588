//! A process that does one piece of work on one vendor, whenever it is asked to.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

use crate::Result;
use crate::vendors::{Vendor, Vendors};
use crate::work::Bench;

/// The child's side: says whether it can, and then answers each count with the nanoseconds that so many took.
pub fn serve(name: &str) -> Result<()> {
    let bench = Bench::new()?;
    let work = bench.work(name);
    println!("{}", u8::from(work.is_some()));
    let Some(mut work) = work else { return Ok(()) };
    for line in std::io::stdin().lines() {
        println!("{}", work(line?.parse()?).as_nanos());
    }
    Ok(())
}

pub struct Worker {
    child: Child,
    answers: BufReader<ChildStdout>,
    /// Repeats in one turn.
    batch: u64,
}

impl Worker {
    /// `None` if the vendor cannot do this work here.
    pub fn start(vendors: &Vendors, vendor: Vendor, work: &str) -> Result<Option<Self>> {
        Self::spawn(vendors.child(vendor, "worker")?.arg(work))
    }

    /// Starts any program that answers as [`serve`] does.
    pub fn spawn(command: &mut Command) -> Result<Option<Self>> {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let answers = BufReader::new(child.stdout.take().ok_or("no pipe")?);
        let mut worker = Self { child, answers, batch: 1 };
        if worker.answer()? == 0.0 {
            return Ok(None);
        }
        // Warms up, and finds a batch that takes a few milliseconds: short, so that a pair sees the same machine.
        worker.turn()?;
        while worker.is_quick()? || worker.is_quick()? {
            worker.batch *= 2;
        }
        Ok(Some(worker))
    }

    fn is_quick(&mut self) -> Result<bool> {
        let start = Instant::now();
        self.turn()?;
        Ok(start.elapsed().as_millis() < 3)
    }

    fn answer(&mut self) -> Result<f64> {
        let mut line = String::new();
        self.answers.read_line(&mut line)?;
        Ok(line.trim().parse().or(Err("a worker failed"))?)
    }

    /// Nanoseconds for doing the work once.
    pub fn turn(&mut self) -> Result<f64> {
        writeln!(self.child.stdin.as_mut().ok_or("no pipe")?, "{}", self.batch)?;
        Ok(self.answer()? / self.batch as f64)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

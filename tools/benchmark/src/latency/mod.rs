//! The time from a signal to its waiter's return, beside that of the bare primitive underneath.

mod channels;

use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use fenceline_client::{Display, fd, opencl};
use nix::time::ClockId;

use self::channels::*;
use crate::Result;
use crate::spread::{Samples, time};
use crate::vendors::{Vendor, Vendors};
use crate::work::Bench;

/// Long enough for the waiter to be asleep when the signal comes.
const SETTLE: Duration = Duration::from_millis(1);

fn now() -> Result<u64> {
    Ok(Duration::from(ClockId::CLOCK_MONOTONIC.now()?).as_nanos() as u64)
}

/// The waiter's side: for each round that it is told of, waits on that round's channel and answers with the time.
fn wait_rounds(mut socket: &UnixStream, pair: [&dyn Channel; 2]) -> Result<()> {
    let mut round = [0; 8];
    while socket.read_exact(&mut round).is_ok() {
        let round = u64::from_ne_bytes(round);
        pair[round as usize % 2].wait(round / 2)?;
        socket.write_all(&now()?.to_ne_bytes())?;
    }
    Ok(())
}

/// The signaller's side. Ours and the bare one take turns.
fn signal_rounds(title: &str, mut socket: UnixStream, pair: [&dyn Channel; 2], samples: usize) -> Result<()> {
    let mut delays = [Vec::new(), Vec::new()];
    for round in 2..2 * (samples as u64 + 1) {
        let (side, mut woken) = (round as usize % 2, [0; 8]);
        pair[side].arm()?;
        socket.write_all(&round.to_ne_bytes())?;
        std::thread::sleep(SETTLE);
        let signalled = now()?;
        pair[side].signal(round / 2)?;
        socket.read_exact(&mut woken)?;
        delays[side].push((u64::from_ne_bytes(woken) - signalled) as f64);
    }
    let [ours, bare] = delays.map(Samples::from_iter);
    let cells = [0.5, 0.99].map(|share| {
        let (ours, bare) = (ours.quantile(share), bare.quantile(share));
        format!("{} / {} = {:.2}", time(ours), time(bare), ours / bare)
    });
    println!("| {title} | {} |", cells.join(" | "));
    Ok(())
}

fn between_threads(title: &str, ours: &dyn Channel, bare: &dyn Channel, samples: usize) -> Result<()> {
    let (near, far) = UnixStream::pair()?;
    std::thread::scope(|scope| {
        scope.spawn(move || wait_rounds(&far, [ours, bare]));
        signal_rounds(title, near, [ours, bare], samples)
    })
}

fn between_processes(display: Display, samples: usize) -> Result<()> {
    let (near, far) = UnixStream::pair()?;
    let mut peer =
        Command::new(std::env::current_exe()?).args(["child", "latency-peer"]).stdin(OwnedFd::from(far)).spawn()?;
    let (event, shared) = (display.create_event()?, BareTimeline::create()?);
    fd::send(&near, 0, &[event.dup_fd()?.as_fd(), shared.as_fd()])?;
    fd::receive(&near)?;
    let bare = BareTimeline::open(shared)?;
    signal_rounds(&format!("Between processes: a shared event, {}", bare.name()), near, [&event, &bare], samples)?;
    peer.wait()?;
    Ok(())
}

pub fn be_peer() -> Result<()> {
    let socket = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    let [event, shared]: [OwnedFd; 2] = fd::receive(&socket)?.1.try_into().or(Err("not two fds"))?;
    let (event, bare) = (Display::surfaceless()?.initialize()?.import_event(event)?, BareTimeline::open(shared)?);
    fd::send(&socket, 0, &[])?;
    wait_rounds(&socket, [&event, &bare])
}

pub fn print(samples: usize) -> Result<()> {
    let display = Bench::new()?.display;
    println!("\n| Signal to wake-up: ours, and the bare primitive | Median | 99th percentile |\n| --- | --- | --- |");
    let (reusable, futex) = (Reusable::new(display)?, Futex::default());
    between_threads("Between threads: a reusable sync, a futex", &reusable, &futex, samples)?;
    between_processes(display, samples)?;
    for platform in opencl::platforms().unwrap_or_default() {
        let Some(device) = platform.devices().into_iter().next() else { continue };
        let title = format!("From {}: a CL sync, clWaitForEvents", platform.name()?);
        let (ours, bare) = (UserEvent::new(device, Some(display))?, UserEvent::new(device, None)?);
        between_threads(&title, &ours, &bare, samples)?;
    }
    let title = "Into an event loop: a sync's callback, an eventfd";
    between_threads(title, &EventLoop::new(display)?, &BareLoop::new()?, samples)
}

pub fn start(vendors: &Vendors, samples: usize) -> Result<()> {
    let status = vendors.child(Vendor::Fenceline, "latency")?.arg(samples.to_string()).status()?;
    if status.success() { Ok(()) } else { Err("the latency run failed".into()) }
}

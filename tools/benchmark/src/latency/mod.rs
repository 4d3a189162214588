//! The time from a signal to its waiter's return, beside that of the bare primitive underneath.

mod channels;

use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use fenceline_client::{Display, egl, fd, opencl};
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

/// The sides take turns: ours, the bare primitive, and the floor, which is that primitive behind libglvnd.
const SIDES: u64 = 3;

/// The channel of a turn, the number of the round on that channel, and whether the turn is the floor's.
fn turn_of([ours, bare]: [&dyn Channel; 2], turn: u64) -> (&dyn Channel, u64, bool) {
    match (turn / SIDES, turn % SIDES) {
        (lap, 0) => (ours, lap + 1, false),
        (lap, side) => (bare, 2 * lap + side, side == 2),
    }
}

/// The least that any EGL call costs before it reaches a vendor.
fn enter_libglvnd() {
    // SAFETY: the call has no arguments.
    unsafe { egl().eglGetCurrentContext() };
}

/// The waiter's side: for each turn that it is told of, waits on that turn's channel and answers with the time.
fn wait_rounds(mut socket: &UnixStream, pair: [&dyn Channel; 2]) -> Result<()> {
    let mut turn = [0; 8];
    while socket.read_exact(&mut turn).is_ok() {
        let (channel, round, is_floor) = turn_of(pair, u64::from_ne_bytes(turn));
        channel.wait(round)?;
        if is_floor && pair[0].calls_egl_once_woken() {
            enter_libglvnd();
        }
        socket.write_all(&now()?.to_ne_bytes())?;
    }
    Ok(())
}

/// The signaller's side.
fn signal_rounds(title: &str, mut socket: UnixStream, pair: [&dyn Channel; 2], samples: usize) -> Result<()> {
    let mut delays = [const { Vec::new() }; SIDES as usize];
    for turn in 0..SIDES * samples as u64 {
        let ((channel, round, is_floor), mut woken) = (turn_of(pair, turn), [0; 8]);
        channel.arm()?;
        socket.write_all(&turn.to_ne_bytes())?;
        std::thread::sleep(SETTLE);
        let signalled = now()?;
        if is_floor && pair[0].signals_through_egl() {
            enter_libglvnd();
        }
        channel.signal(round)?;
        socket.read_exact(&mut woken)?;
        delays[(turn % SIDES) as usize].push((u64::from_ne_bytes(woken) - signalled) as f64);
    }
    let [ours, bare, floor] = delays.map(Samples::from_iter);
    let cells = [0.5, 0.99].map(|share| {
        let (ours, bare) = (ours.quantile(share), bare.quantile(share));
        format!("{} / {} = {:.2}", time(ours), time(bare), ours / bare)
    });
    println!("| {title} | {} | {:.2} |", cells.join(" | "), floor.median() / bare.median());
    Ok(())
}

fn between_threads(title: &str, ours: &dyn Channel, bare: &dyn Channel, samples: usize) -> Result<()> {
    let (near, far) = UnixStream::pair()?;
    std::thread::scope(|scope| {
        scope.spawn(move || wait_rounds(&far, [ours, bare]));
        signal_rounds(title, near, [ours, bare], samples)
    })
}

fn between_processes(display: Display, only: &str, samples: usize) -> Result<()> {
    let shared = BareTimeline::create()?;
    let bare = BareTimeline::open(shared.try_clone()?)?;
    let title = format!("Between processes: a shared event, {}", bare.name());
    if !title.contains(only) {
        return Ok(());
    }
    let (near, far) = UnixStream::pair()?;
    let mut peer =
        Command::new(std::env::current_exe()?).args(["child", "latency-peer"]).stdin(OwnedFd::from(far)).spawn()?;
    let event = display.create_event()?;
    fd::send(&near, 0, &[event.dup_fd()?.as_fd(), shared.as_fd()])?;
    fd::receive(&near)?;
    signal_rounds(&title, near, [&event, &bare], samples)?;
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

pub fn print(only: &str, samples: usize) -> Result<()> {
    let display = Bench::new()?.display;
    println!("\n| Signal to wake-up: ours, and the bare primitive | Median | 99th percentile | Floor |");
    println!("| --- | --- | --- | --- |");
    let title = "Between threads: a reusable sync, a futex";
    if title.contains(only) {
        between_threads(title, &Reusable::new(display)?, &Futex::default(), samples)?;
    }
    between_processes(display, only, samples)?;
    for platform in opencl::platforms().unwrap_or_default() {
        let title = format!("From {}: a CL sync, clWaitForEvents", platform.name()?);
        let Some(device) = platform.devices().into_iter().next().filter(|_| title.contains(only)) else { continue };
        let (ours, bare) = (UserEvent::new(device, Some(display))?, UserEvent::new(device, None)?);
        between_threads(&title, &ours, &bare, samples)?;
    }
    let title = "Into an event loop: a sync's callback, an eventfd";
    if title.contains(only) {
        between_threads(title, &EventLoop::new(display)?, &BareLoop::new()?, samples)?;
    }
    Ok(())
}

pub fn start(vendors: &Vendors, only: &str, samples: usize) -> Result<()> {
    let status = vendors.child(Vendor::Fenceline, "latency")?.args([&samples.to_string(), "--", only]).status()?;
    if status.success() { Ok(()) } else { Err("the latency run failed".into()) }
}

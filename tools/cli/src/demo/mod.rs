//! `fenceline demo`: a buffer queue between two processes.
//!
//! The [`producer`] draws numbered frames into three buffers in turn, and the [`consumer`] checks and shows them. Each
//! tells the other when its own work on a frame will have ended, through a [`link`]: that is where the fences are. Read
//! those three first. The other files are the means: [`buffer`], [`picture`], [`device`] and [`screen`].

mod buffer;
mod consumer;
mod device;
mod link;
mod picture;
pub mod producer;
mod screen;

use std::ops::RangeInclusive;
use std::process::ExitCode;
use std::time::Duration;
use std::{env, fmt, io::Write};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use nix::sys::signal::{Signal, raise};
use serde::{Deserialize, Serialize};

use crate::launch::Environment;
use crate::text;
use buffer::{Layout, Size};

/// How many buffers the two sides share. Frame `n` is in buffer `n % BUFFERS`.
const BUFFERS: usize = 3;

/// Run a buffer queue between two processes, and check every frame
///
/// A producer draws into three shared buffers, and a consumer checks each frame's pixels. The buffers are dma-bufs
/// where a device allows, and shared memory elsewhere. If a screen is free, as on a text console, the consumer also
/// shows the frames through atomic KMS. The demo runs on this command's own Fenceline, installed or not.
///
/// The exit status is 0 if every frame was right, and 1 if not.
#[derive(clap::Args)]
pub struct Args {
    /// How the two sides pass fences [default: each mode that this machine allows]
    #[arg(long, ignore_case = true)]
    mode: Option<Mode>,
    /// How many frames to pass in each mode
    #[arg(long, value_name = "COUNT", default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..1 << 31))]
    frames: u32,
    /// The size of a frame, where no screen sets it
    #[arg(long, value_name = "WIDTHxHEIGHT", default_value = "256x256")]
    size: Size,
    /// Show nothing, even if a screen is free
    #[arg(long)]
    no_kms: bool,
    /// Use shared memory even where dma-bufs would work, and show nothing
    #[arg(long)]
    shared_memory: bool,
    /// Switch waits off, to see the check fail
    #[arg(long, value_name = "WHICH", num_args = 0..=1, require_equals = true, default_missing_value = "all")]
    no_waits: Option<Skipped>,
    /// Kill one side halfway through the middle frame, to see the other go on
    #[arg(long, value_name = "SIDE")]
    kill: Option<Side>,
    /// How long to wait for a peer that is alive but silent
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = text::seconds)]
    timeout: Duration,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
enum Mode {
    /// An acquire and a release fence fd cross the socket for each frame
    Android,
    /// Two shared events cross it once, and then only their values rise
    Timeline,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
enum Skipped {
    /// Neither side waits for the other at all
    All,
    /// Android mode still waits for each message, but not for its fence
    Fences,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
enum Side {
    Producer,
    Consumer,
}

/// What the two sides agree on before the first frame.
#[derive(Clone, Serialize, Deserialize)]
struct Plan {
    mode: Mode,
    layout: Layout,
    /// Frames count from 1.
    frames: RangeInclusive<u64>,
    skipped: Option<Skipped>,
    kill: Option<(Side, u64)>,
    timeout: Duration,
}

impl Plan {
    fn die_if_asked(&self, side: Side, frame: u64) {
        if self.kill == Some((side, frame)) {
            let _ = raise(Signal::SIGKILL);
        }
    }
}

impl Mode {
    fn extension(self) -> &'static str {
        match self {
            Self::Android => "EGL_ANDROID_native_fence_sync",
            Self::Timeline => "EGL_FENCELINE_shared_event",
        }
    }

    /// Prints one line about this mode. A reader that has gone is no reason to stop.
    fn say(self, message: fmt::Arguments) {
        say(format_args!("{}: {message}", if self == Self::Android { "android" } else { "timeline" }));
    }
}

fn say(message: fmt::Arguments) {
    let _ = writeln!(std::io::stdout(), "{}", text::printable(&message.to_string()));
}

#[allow(unsafe_code)]
pub fn main(args: &Args) -> Result<ExitCode> {
    let environment = Environment::new()?;
    for (name, value) in &environment.variables {
        // SAFETY: no other thread exists yet.
        unsafe { env::set_var(name, value) };
    }
    let mut consumer = consumer::Consumer::new(args)?;
    let frames = u64::from(args.frames);
    let mut passed = true;
    for mode in [Mode::Android, Mode::Timeline].into_iter().filter(|&mode| args.mode.is_none_or(|only| only == mode)) {
        if !consumer.offers(mode) {
            let why = format!(
                "this machine lacks {}; \"fenceline run fenceline doctor\" says why, and FENCELINE_FENCES=socket \
                 needs no device",
                mode.extension()
            );
            ensure!(args.mode.is_none() && mode == Mode::Android, why);
            mode.say(format_args!("skipped, as {why}"));
            continue;
        }
        passed &= consumer.run(Plan {
            mode,
            layout: consumer.layout(),
            frames: 1..=frames,
            skipped: args.no_waits,
            kill: args.kill.map(|side| (side, frames.div_ceil(2))),
            timeout: args.timeout,
        })?;
    }
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

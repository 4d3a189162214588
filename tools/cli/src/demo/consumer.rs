//! The side that owns the buffers, checks each frame and shows it.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{self, Child, Command};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use fenceline_client::fd;

use super::buffer::{Buffer, Layout};
use super::device::{self, Device, Setup};
use super::link::{Link, PeerLost};
use super::picture::{Painter, Verdict};
use super::screen::Screen;
use super::{Args, BUFFERS, Mode, Plan, Side, say};
use crate::child::wait_within;
use crate::text::{count, duration};

/// How many producers one mode may lose before it gives up.
const MOST_LOSSES: usize = 3;

pub struct Consumer {
    device: Device,
    layout: Layout,
    buffers: Vec<Buffer>,
    /// Where a frame is copied to be checked, so that its buffer can go back early.
    copy: Buffer,
    painter: Painter,
    screen: Option<Screen>,
}

#[derive(Default)]
struct Tally {
    /// Every frame up to this one has been checked.
    checked: u64,
    shown: u64,
    wrong: Vec<(u64, Verdict)>,
}

impl Consumer {
    pub fn new(args: &Args) -> Result<Self> {
        nix::sys::prctl::set_name(c"consumer")?;
        let Setup { device, layout, buffers, screen } = device::choose(args)?;
        let shown = if screen.is_some() { ", shown through KMS" } else { "" };
        say(format_args!("{BUFFERS} buffers: {layout}{shown} ({})", device.context.renderer()));
        Ok(Self { copy: Buffer::private(layout.size)?, painter: Painter::new()?, device, layout, buffers, screen })
    }

    pub fn offers(&self, mode: Mode) -> bool {
        self.device.display.has_extension(mode.extension())
    }

    pub fn layout(&self) -> Layout {
        self.layout.clone()
    }

    /// Passes all the plan's frames, with a new producer whenever one is lost. Returns whether all went as planned.
    pub fn run(&mut self, mut plan: Plan) -> Result<bool> {
        let (start, mut tally) = (Instant::now(), Tally::default());
        let (mut losses, planned_losses) = (0, usize::from(matches!(plan.kill, Some((Side::Producer, _)))));
        while let Some(lost) = self.with_one_producer(&plan, &mut tally)? {
            let next = tally.checked + 1;
            plan.mode.say(format_args!("lost the producer at frame {next} ({lost}), and released its fences"));
            losses += 1;
            ensure!(losses <= MOST_LOSSES, "the producer keeps failing");
            // The kernel ends a dead process's fences, so the frames that it had queued may be half drawn.
            let queued = next.saturating_sub(BUFFERS as u64).max(*plan.frames.start());
            let again = tally.wrong.iter().map(|&(frame, _)| frame).find(|&frame| frame >= queued).unwrap_or(next);
            tally.wrong.retain(|&(frame, _)| frame < again);
            (tally.checked, plan.frames, plan.kill) = (again - 1, again..=*plan.frames.end(), None);
        }

        let number = |verdict| tally.wrong.iter().filter(|&&(_, found)| found == verdict).count();
        let shown = if self.screen.is_some() { format!(", {} shown", tally.shown) } else { String::new() };
        plan.mode.say(format_args!(
            "{} checked, {} torn, {} stale{shown}, in {}",
            count(tally.checked as usize, "frame"),
            number(Verdict::Torn),
            number(Verdict::Stale),
            duration(start.elapsed().as_nanos() as u64),
        ));
        Ok(tally.wrong.is_empty() && losses == planned_losses)
    }

    fn with_one_producer(&mut self, plan: &Plan, tally: &mut Tally) -> Result<Option<PeerLost>> {
        let (socket, theirs) = UnixStream::pair()?;
        fd::send(&socket, 0, &self.buffers.iter().filter_map(Buffer::fd).map(AsFd::as_fd).collect::<Vec<_>>())?;
        let mut producer = Producer::start(plan, theirs)?;
        let mut link = Link::new(self.device.display, socket, plan)?;
        plan.mode.say(format_args!("producer {}, consumer {}", producer.0.id(), process::id()));

        let outcome = self.consume(plan, &mut link, tally);
        link.release()?;
        match outcome {
            Ok(()) => {
                // With the waits off, the last frame may pass before a producer that was to be killed is missed.
                let status = wait_within(&mut producer.0, plan.timeout).context("the producer does not end")?;
                ensure!(status.success() || plan.kill.is_some(), "the producer ended with {status}");
                Ok(None)
            }
            Err(error) => {
                self.screen.as_mut().map(Screen::turn_off).transpose()?;
                error.downcast().map(Some)
            }
        }
    }

    fn consume(&mut self, plan: &Plan, link: &mut Link, tally: &mut Tally) -> Result<()> {
        for frame in plan.frames.clone() {
            let index = frame as usize % BUFFERS;
            link.wait(frame)?;
            self.buffers[index].fetch();
            self.painter.copy(&self.buffers[index], &self.copy);
            plan.die_if_asked(Side::Consumer, frame);

            if let Some(screen) = &mut self.screen {
                // The screen holds each frame until the next has replaced it.
                screen.show(index, plan.timeout)?;
                tally.shown += 1;
                if frame > *plan.frames.start() {
                    link.signal(frame - 1)?;
                }
            } else {
                link.signal(frame)?;
            }

            match Verdict::of(&self.device.context.pixels(), self.layout.size, frame) {
                Verdict::Right => {}
                verdict => tally.wrong.push((frame, verdict)),
            }
            tally.checked = frame;
        }
        if let Some(screen) = &mut self.screen {
            screen.turn_off()?;
            link.signal(*plan.frames.end())?;
        }
        Ok(())
    }
}

/// The producer's process. One that was given up on is killed, so that it cannot write to the buffers later.
struct Producer(Child);

impl Producer {
    fn start(plan: &Plan, socket: UnixStream) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("produce").arg(serde_json::to_string(plan)?).stdin(OwnedFd::from(socket));
        command.spawn().map(Self).context("cannot start the producer")
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

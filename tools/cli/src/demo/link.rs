//! How one side tells the other that its work on a frame has ended.
//!
//! Both sides use the same code. What the producer signals is the consumer's acquire fence, and what the consumer
//! signals is the producer's release fence. Every sync is created here, already signalled, and rearmed for each frame.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};
use std::{error, fmt};

use anyhow::{Context, Result, ensure};
use fenceline_client::tokens::{EGL_SYNC_METAL_SHARED_EVENT_ANGLE, EGL_SYNC_NATIVE_FENCE_ANDROID};
use fenceline_client::{Display, SharedEvent, SyncObject, Waited, fd};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::{BUFFERS, Mode, Plan, Skipped};

/// A timeline does not signal when its owner dies, so no wait lasts longer than this without a look at the peer.
const PATIENCE: Duration = Duration::from_millis(250);

/// The least time that the peer gets to load its driver.
const STARTUP: Duration = Duration::from_secs(60);

pub struct Link {
    socket: UnixStream,
    /// A sync can be rearmed only once it has signalled, so each buffer has its own.
    outgoing: Vec<SyncObject>,
    fences: Fences,
    skipped: Option<Skipped>,
    timeout: Duration,
}

enum Fences {
    /// `incoming` follows the fence fd of the last frame `received`.
    Android { incoming: SyncObject, received: u64 },
    /// Each event's value is the last frame that its side has finished.
    Timeline { ours: SharedEvent, theirs: SharedEvent },
}

impl Link {
    /// Returns once the peer has come this far too.
    pub fn new(display: Display, socket: UnixStream, plan: &Plan) -> Result<Self> {
        socket.set_read_timeout(Some(plan.timeout.max(STARTUP)))?;
        socket.set_write_timeout(Some(plan.timeout))?;
        let greet = |fds: &[_]| {
            fd::send(&socket, 0, fds).and_then(|()| fd::receive(&socket)).context("the other process did not start")
        };
        let (kind, fences) = match plan.mode {
            Mode::Android => {
                greet(&[])?;
                let incoming = display.signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID)?;
                (EGL_SYNC_NATIVE_FENCE_ANDROID, Fences::Android { incoming, received: 0 })
            }
            Mode::Timeline => {
                let ours = display.create_event()?;
                let exported = ours.dup_fd()?;
                let (_, fds) = greet(&[exported.as_fd()])?;
                let theirs = display.import_event(fds.first().context("the peer sent no event")?)?;
                (EGL_SYNC_METAL_SHARED_EVENT_ANGLE, Fences::Timeline { ours, theirs })
            }
        };
        let outgoing = (0..BUFFERS).map(|_| display.signaled_sync(kind)).collect::<Result<_, _>>()?;
        Ok(Self { socket, outgoing, fences, skipped: plan.skipped, timeout: plan.timeout })
    }

    /// Gives `frame` to the peer, from the moment that this context's commands so far have ended. It does not wait for
    /// that moment.
    pub fn signal(&self, frame: u64) -> Result<()> {
        let sync = self.outgoing[frame as usize % BUFFERS];
        // The peer has waited for this sync's last fence, so it is over unless waits are off.
        await_own(sync, self.timeout)?;
        match self.fences {
            Fences::Android { .. } => {
                sync.rearm(&[])?;
                // If the peer is gone, the next wait says so.
                let _ = fd::send(&self.socket, frame, &[sync.dup_fence()?.as_fd()]);
            }
            Fences::Timeline { ours, .. } => sync.rearm(&ours.target(frame))?,
        }
        Ok(())
    }

    /// Waits until the peer's work on `frame` has ended. Fails with [`PeerLost`] if it never will.
    ///
    /// `eglWaitSync` would leave the waiting to a GPU, but it has no timeout.
    pub fn wait(&mut self, frame: u64) -> Result<()> {
        if let (Some(Skipped::All), _) | (Some(_), Fences::Timeline { .. }) = (self.skipped, &self.fences) {
            // This only keeps the socket from filling up.
            return self.wait_once(frame, Duration::ZERO).map(drop).or(Ok(()));
        }
        let start = Instant::now();
        loop {
            // Look first: what a peer finished before it left still counts.
            let hung_up = self.has_hung_up()?;
            if self.wait_once(frame, PATIENCE.min(self.timeout))? == Waited::Satisfied {
                return Ok(());
            }
            ensure!(!hung_up, PeerLost("the wait timed out, and it is gone"));
            ensure!(start.elapsed() < self.timeout, PeerLost("the wait timed out, and it is silent"));
        }
    }

    fn wait_once(&mut self, frame: u64, timeout: Duration) -> Result<Waited> {
        match &mut self.fences {
            Fences::Android { incoming, received } => {
                while *received < frame {
                    if !fd::is_readable_within(&self.socket, timeout)? {
                        return Ok(Waited::TimedOut);
                    }
                    let (number, mut fds) = fd::receive(&self.socket).or(Err(PeerLost("it hung up")))?;
                    *received = number;
                    // An earlier frame's fence may be pending still, and this frame's signals after it.
                    if self.skipped.is_none() && number >= frame {
                        incoming.rearm_with_fence(fds.pop().context("a frame came without its fence")?)?;
                    }
                }
                Ok(incoming.wait(timeout)?)
            }
            Fences::Timeline { theirs, .. } => Ok(theirs.wait(frame, timeout)?),
        }
    }

    fn has_hung_up(&self) -> Result<bool> {
        Ok(poll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::empty())], PollTimeout::ZERO)? > 0)
    }

    /// Lets our own last fences signal, releases every sync and event whatever the peer left pending, and hangs up.
    pub fn release(self) -> Result<()> {
        self.outgoing.iter().try_for_each(|&sync| await_own(sync, self.timeout).and_then(|()| Ok(sync.destroy()?)))?;
        Ok(match self.fences {
            Fences::Android { incoming, .. } => incoming.destroy(),
            Fences::Timeline { ours, theirs } => ours.release().and(theirs.release()),
        }?)
    }
}

/// Waits for a fence that depends on no other process. As a rule it has signalled, and a look is all that it takes.
pub fn await_own(sync: SyncObject, timeout: Duration) -> Result<()> {
    ensure!(sync.is_signaled()? || sync.wait(timeout)? == Waited::Satisfied, "the renderer or the screen is stuck");
    Ok(())
}

/// The other process will finish no more frames, and how that came to light.
#[derive(Debug)]
pub struct PeerLost(&'static str);

impl fmt::Display for PeerLost {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl error::Error for PeerLost {}

//! Runs the traced program to its end, and outlives the signals that end it.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

use anyhow::{Context, Result};
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, kill, signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;

use crate::launch::NotStarted;

const PASSED_ON: [Signal; 7] = {
    use Signal::*;
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM]
};

/// Returns the exit status that a shell would give. The signals stay blocked, so that the trace gets written.
#[allow(unsafe_code)]
pub fn run(command: &mut Command) -> Result<u8> {
    // SAFETY: no handler is installed. Were SIGCHLD ignored, the kernel would discard the program's status.
    unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
    let watched: SigSet = PASSED_ON.into_iter().chain([Signal::SIGCHLD]).collect();
    let inherited = watched.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let signals = SignalFd::with_flags(&watched, SfdFlags::SFD_CLOEXEC).context("cannot watch signals")?;
    // SAFETY: the closure makes one async-signal-safe call, and allocates nothing.
    unsafe { command.pre_exec(move || Ok(inherited.thread_set_mask()?)) };
    let mut program = command.spawn().map_err(|error| NotStarted::new(command, error))?;

    loop {
        if let Some(status) = program.try_wait()? {
            return Ok(status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)) as u8);
        }
        let Ok(Some(received)) = signals.read_signal() else { continue };
        let signal = Signal::try_from(received.ssi_signo as i32)?;
        // The terminal sends its keys' signals to the whole foreground group, so the program already has those.
        let from_keyboard = received.ssi_code == libc::SI_KERNEL && matches!(signal, Signal::SIGINT | Signal::SIGQUIT);
        if signal != Signal::SIGCHLD && !from_keyboard {
            let _ = kill(Pid::from_raw(program.id() as i32), signal);
        }
    }
}

//! Puts questions to a [`probe`](super::probe) process, and starts another when one has crashed or hung.

use std::env;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::Signal;
use serde::de::DeserializeOwned;

use super::question::Question;
use super::report::{Check, Status};
use crate::child::wait_within;

const MESSAGES_SHOWN: usize = 20;
const MESSAGE_BYTES: u64 = 1 << 16;

pub struct Prober {
    command: Command,
    timeout: Duration,
    /// All that the probes print.
    output: File,
    running: Option<(Child, BufReader<UnixStream>)>,
}

impl Prober {
    pub fn new(timeout: Duration) -> Result<Self> {
        let output = File::from(memfd_create("fenceline-probe", MFdFlags::MFD_CLOEXEC)?);
        let mut command = Command::new(env::current_exe().context("cannot find the command's own file")?);
        command.arg("probe").stdout(output.try_clone()?);
        // A log that the user asked for goes where they expect it.
        if env::var_os("FENCELINE_LOG").is_none_or(|filter| filter.is_empty()) {
            command.stderr(output.try_clone()?);
        }
        Ok(Self { command, timeout, output, running: None })
    }

    pub fn with_variable(mut self, name: &str, value: OsString) -> Self {
        self.command.env(name, value);
        self
    }

    /// The answer, or why there is none.
    pub fn ask<T: DeserializeOwned>(&mut self, question: &Question) -> Result<T, String> {
        match self.exchange(question) {
            Ok(line) => serde_json::from_str(&line).unwrap_or_else(|error| Err(format!("a garbled answer: {error}"))),
            Err(error) => {
                let status = self.stop();
                if error.kind() == io::ErrorKind::WouldBlock {
                    return Err(format!("it hung: no answer in {} s", self.timeout.as_secs_f64()));
                }
                Err(match status.map(|status| (status, status.signal().map(Signal::try_from))) {
                    Some((_, Some(Ok(signal)))) => format!("it crashed with {signal}"),
                    Some((status, _)) => format!("it ended the process, with {status}"),
                    None => format!("the probe did not run: {error}"),
                })
            }
        }
    }

    /// Asks a question whose answer is a check. No answer makes a check of status `severity`.
    pub fn check(&mut self, name: &str, question: &Question, severity: Status) -> Check {
        self.ask(question).unwrap_or_else(|cause| Check::broken(name, cause, severity))
    }

    /// The first lines that the probes printed, each once.
    pub fn messages(mut self) -> Vec<String> {
        self.stop();
        let (mut bytes, mut lines) = (Vec::new(), Vec::<String>::new());
        let _ = self.output.rewind().and_then(|()| (&self.output).take(MESSAGE_BYTES).read_to_end(&mut bytes));
        for line in String::from_utf8_lossy(&bytes).lines().map(str::trim) {
            if !line.is_empty() && lines.len() < MESSAGES_SHOWN && !lines.iter().any(|seen| seen == line) {
                lines.push(line.to_owned());
            }
        }
        lines
    }

    fn exchange(&mut self, question: &Question) -> io::Result<String> {
        let (_, socket) = match &mut self.running {
            Some(running) => running,
            None => {
                let (ours, theirs) = UnixStream::pair()?;
                ours.set_read_timeout(Some(self.timeout))?;
                let child = self.command.stdin(OwnedFd::from(theirs)).spawn();
                // Drops our copy of the probe's end, so that its death reads as the end of the stream.
                self.command.stdin(std::process::Stdio::null());
                self.running.insert((child?, BufReader::new(ours)))
            }
        };
        socket.get_ref().write_all((serde_json::to_string(question)? + "\n").as_bytes())?;
        let mut line = String::new();
        socket.read_line(&mut line)?;
        if line.ends_with('\n') { Ok(line) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    /// A probe that is stuck inside a kernel driver cannot be killed, so the wait for it is bounded too.
    fn stop(&mut self) -> Option<ExitStatus> {
        let (mut child, _socket) = self.running.take()?;
        let _ = child.kill();
        wait_within(&mut child, self.timeout)
    }
}

impl Drop for Prober {
    fn drop(&mut self) {
        self.stop();
    }
}

//! The process in which doctor tries things. Its standard input is a socket, with a line of JSON each way.

use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;

use anyhow::Result;
use nix::sys::prctl;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::displays::{self, Session};
use super::question::Question;
use super::report::Check;
use super::{features, kernel, opencl, vendors};

pub fn main() -> Result<ExitCode> {
    // A probe that hangs must not outlive a doctor that is killed.
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    let mut socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut session = None;
    for line in BufReader::new(socket.try_clone()?).lines() {
        let answer = answer(serde_json::from_str(&line?)?, &mut session).map_err(|error| format!("{error:#}"));
        socket.write_all((serde_json::to_string(&answer)? + "\n").as_bytes())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn answer(question: Question, session: &mut Option<Session>) -> Result<Value> {
    Ok(match question {
        Question::Vendor(library) => json!(vendors::load(library)?),
        Question::Display => json!(opened(session)?.facts),
        Question::Platforms => json!(displays::platforms()),
        Question::Platform(platform) => json!(platform.check(opened(session)?)),
        Question::Node(path) => json!(kernel::node(&path)),
        Question::FenceSources(facts) => json!(kernel::fence_sources(&facts)),
        Question::Feature(index) => json!(features::ALL[index].check(opened(session)?)),
        Question::OpenClPlatforms => json!(opencl::platforms()),
        Question::ClEventInEgl(index) => json!(opencl::cl_event_in_egl(opened(session)?, index)?),
        Question::EglSyncInCl(index) => json!(opencl::egl_sync_in_cl(opened(session)?, index)?),
        Question::Terminate => {
            let closed = session.take().map_or_else(Session::open, Ok)?.close();
            json!(Check::tried("eglTerminate", closed.map(|()| "closed the display")))
        }
    })
}

fn opened(session: &mut Option<Session>) -> Result<&Session> {
    match session {
        Some(session) => Ok(session),
        None => Ok(session.insert(Session::open()?)),
    }
}

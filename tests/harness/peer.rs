//! Other processes that run a function of this same executable.

use std::fs::File;
use std::net::Shutdown;
use std::ops::Deref;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::{env, io};

use fenceline_client::fd;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::unistd::Pid;

use crate::waiting::poll_for;

const ENTRY_VARIABLE: &str = "FENCELINE_TEST_ENTRY";

/// Names a function by its distance from a fixed one, which is the same wherever the executable is loaded.
pub(crate) fn offset_of(function: usize) -> u64 {
    function.wrapping_sub(anchor()) as u64
}

pub(crate) fn address_at(offset: u64) -> usize {
    anchor().wrapping_add(offset as usize)
}

fn anchor() -> usize {
    static ANCHOR: u8 = 0;
    &raw const ANCHOR as usize
}

/// If a [`Peer`] started this process, runs its function.
pub(crate) fn run_if_peer() -> bool {
    let Ok(offset) = env::var(ENTRY_VARIABLE) else { return false };
    let socket = io::stdin().as_fd().try_clone_to_owned().unwrap();
    nix::unistd::dup2_stdin(File::open("/dev/null").unwrap()).unwrap();
    // SAFETY: the parent is this same executable, and passed the offset of a `fn(Channel)`.
    let entry = unsafe { std::mem::transmute::<usize, fn(Channel)>(address_at(offset.parse().unwrap())) };
    entry(Channel(socket.into()));
    true
}

/// One end of the socket between a peer and its parent. It carries numbers and fds, and panics if the other has gone.
pub struct Channel(UnixStream);

impl Channel {
    #[track_caller]
    pub fn send(&self, number: u64, fds: &[BorrowedFd<'_>]) {
        fd::send(&self.0, number, fds).expect("the other process is there");
    }

    /// The next message, which must have `N` fds.
    #[track_caller]
    pub fn receive<const N: usize>(&self) -> (u64, [OwnedFd; N]) {
        let (number, fds) = fd::receive(&self.0).expect("the other process is there");
        (number, fds.try_into().expect("as many fds as were asked for"))
    }

    #[track_caller]
    pub fn receive_number(&self) -> u64 {
        self.receive::<0>().0
    }

    pub fn socket(&self) -> &UnixStream {
        &self.0
    }
}

/// A child process, and the [`Channel`] to it. It is killed on drop, or when the thread that started it ends.
pub struct Peer {
    child: Child,
    channel: Channel,
}

impl Peer {
    /// Runs `entry` in a fresh process with this one's environment.
    pub fn spawn(entry: fn(Channel)) -> Self {
        Self::spawn_with(entry, |_| ())
    }

    pub fn spawn_with(entry: fn(Channel), configure: impl FnOnce(&mut Command)) -> Self {
        Self::spawn_under(&[], entry, configure)
    }

    /// What `entry` writes to its channel, in a process where Mesa alone serves EGL.
    pub fn report_on_mesa(entry: fn(Channel)) -> String {
        let peer = Self::spawn_with(entry, |command| _ = command.env("FENCELINE_DISABLE", "1"));
        let report = io::read_to_string(peer.socket()).unwrap();
        peer.join();
        report
    }

    /// Runs the peer under a tool, such as `["strace", "-f"]`.
    pub fn spawn_under(tool: &[&str], entry: fn(Channel), configure: impl FnOnce(&mut Command)) -> Self {
        let mut words = tool.iter().map(Into::into).chain([env::current_exe().unwrap()]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words).env(ENTRY_VARIABLE, offset_of(entry as usize).to_string());
        configure(&mut command);
        Self::spawn_program(command)
    }

    /// Runs any program, with its end of the channel as standard input.
    pub fn spawn_program(mut command: Command) -> Self {
        let (ours, theirs) = UnixStream::pair().unwrap();
        // SAFETY: the closure makes one system call.
        unsafe { command.pre_exec(|| Ok(set_pdeathsig(Signal::SIGKILL)?)) };
        let child = command.stdin(OwnedFd::from(theirs)).spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        Self { child, channel: Channel(ours) }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Gives the peer end of file and waits for it to exit. `None` if it does not.
    pub fn hang_up(&mut self) -> Option<ExitStatus> {
        let _ = self.channel.0.shutdown(Shutdown::Write);
        poll_for(|| self.child.try_wait().unwrap())
    }

    /// Hangs up, and checks that the peer succeeded.
    #[track_caller]
    pub fn join(mut self) {
        let status = self.hang_up().expect("the peer exits");
        assert!(status.success(), "the peer ended with {status}");
    }

    /// Sends `SIGKILL`, and waits until the peer is gone.
    pub fn kill(self) {}
}

impl Deref for Peer {
    type Target = Channel;

    fn deref(&self) -> &Channel {
        &self.channel
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

//! The file that `FENCELINE_TRACE` names: one JSON object a line, each in one `write`, so that a kill loses nothing.

mod identity;

use std::cell::Cell;
use std::fmt::{self, Write};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::LazyLock;

use rustix::fs::{Mode, OFlags};

use crate::pipe::Waited;
use crate::util::kept::Kept;
use crate::util::settings::{SETTINGS, complain};
use crate::util::time::now;

static FILE: LazyLock<Option<Kept>> = LazyLock::new(|| {
    let path = SETTINGS.trace.as_ref()?;
    let flags = OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE | OFlags::CLOEXEC;
    let file = rustix::fs::open(path, flags, Mode::from_raw_mode(0o666));
    file.inspect_err(|errno| complain(format_args!("FENCELINE_TRACE={path:?} cannot be opened: {errno}")))
        .ok()
        .map(Kept::by_inode)
});

thread_local! {
    /// The id under which this thread's name was written. A forked child's thread has a new one.
    static NAMED: Cell<i32> = const { Cell::new(0) };
}

pub fn is_on() -> bool {
    FILE.is_some()
}

fn json_text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).chars().fold(String::new(), |mut text, character| {
        let _ = match character {
            '"' | '\\' | '\0'..' ' => write!(text, "\\u{:04x}", u32::from(character)),
            _ => text.write_char(character),
        };
        text
    })
}

#[cold]
fn write(event: &str, sync: usize, fields: fmt::Arguments<'_>) {
    let Some(Ok(file)) = FILE.as_ref().map(Kept::get) else { return };
    let (pid, tid) = (rustix::process::getpid().as_raw_pid(), rustix::thread::gettid().as_raw_pid());
    let head = format!(r#"{{"t":{},"pid":{pid},"tid":{tid},"ev":"#, now());
    let mut lines = String::new();
    if NAMED.replace(tid) != tid {
        let name = json_text(rustix::thread::name().unwrap_or_default().as_bytes());
        let process = std::fs::read("/proc/self/comm").unwrap_or_default();
        let process = json_text(process.strip_suffix(b"\n").unwrap_or_default());
        let _ = writeln!(lines, r#"{head}"thread","name":"{name}","process":"{process}"}}"#);
    }
    let _ = writeln!(lines, r#"{head}"{event}","sync":"{sync:#x}",{fields}}}"#);
    let _ = rustix::io::retry_on_intr(|| rustix::io::write(file, lines.as_bytes()));
}

/// Records something about a sync that has one text as its detail.
pub fn note(event: &str, sync: usize, key: &str, value: impl fmt::Display) {
    if is_on() {
        write(event, sync, format_args!(r#""{key}":"{value}""#));
    }
}

/// Records something that happened to one arming of a sync.
pub fn arming(event: &str, sync: usize, arming: u32) {
    write(event, sync, format_args!(r#""arming":{arming}"#));
}

/// Names a shared event in every record about it. Unlike its handle, it means the same after a fork, and is not used
/// again after an exec.
#[derive(Clone, Copy)]
pub struct EventId(u64);

impl EventId {
    pub fn new() -> Self {
        Self(if is_on() { identity::unique() } else { 0 })
    }
}

/// What an arming has in common with other processes.
#[derive(Clone, Copy)]
pub enum Link {
    /// It is this fd's fence. The arming keeps the fd open.
    Import(RawFd),
    Raises(EventId, u64),
    Awaits(EventId, u64),
}

impl Link {
    fn keys(self) -> String {
        match self {
            Self::Import(fd) => identity::of(fd).map_or_else(String::new, |file| format!(r#","file":"{file}""#)),
            Self::Raises(EventId(id), value) => format!(r#","event":"{id:#x}","raises":{value}"#),
            Self::Awaits(EventId(id), value) => format!(r#","event":"{id:#x}","awaits":{value}"#),
        }
    }
}

/// Records a sync's new arming.
pub fn arm(sync: usize, arming: u32, link: Option<Link>) {
    write("arm", sync, format_args!(r#""arming":{arming}{}"#, link.map(Link::keys).unwrap_or_default()));
}

/// Records that an arming's fence leaves as `fd`.
pub fn export(sync: usize, arming: u32, fd: &OwnedFd) {
    if let Some(file) = file(fd.as_raw_fd()) {
        write("export", sync, format_args!(r#""arming":{arming},"file":"{file}""#));
    }
}

/// Records that a shared event came from `fd`, or leaves as it.
pub fn share(handle: usize, EventId(id): EventId, fd: RawFd) {
    if let Some(file) = file(fd) {
        write("share", handle, format_args!(r#""event":"{id:#x}","file":"{file}""#));
    }
}

fn file(fd: RawFd) -> Option<String> {
    is_on().then(|| identity::of(fd))?
}

/// Records that the application is about to raise a shared event.
pub fn raise(handle: usize, EventId(id): EventId, value: u64) {
    if is_on() {
        write("raise", handle, format_args!(r#""event":"{id:#x}","raises":{value}"#));
    }
}

/// Records the start and the end of `wait`.
pub fn wait<E>(call: &str, sync: usize, arming: u32, wait: impl FnOnce() -> Result<Waited, E>) -> Result<Waited, E> {
    linked_wait(call, sync, arming, None, wait)
}

/// The same for a wait with no sync of its own, whose `link` says what it waits for.
pub fn linked_wait<E>(
    call: &str,
    sync: usize,
    arming: u32,
    link: Option<Link>,
    wait: impl FnOnce() -> Result<Waited, E>,
) -> Result<Waited, E> {
    let is_on = is_on();
    if is_on {
        let link = link.map(Link::keys).unwrap_or_default();
        write("wait", sync, format_args!(r#""arming":{arming},"call":"{call}"{link}"#));
    }
    let waited = wait();
    if is_on {
        let result = match waited {
            Ok(Waited::Signalled) => "signalled",
            Ok(Waited::TimedOut) => "timeout",
            Err(_) => "error",
        };
        write("woke", sync, format_args!(r#""arming":{arming},"result":"{result}""#));
    }
    waited
}

//! The file that `FENCELINE_TRACE` names: one JSON object a line, each in one `write`, so that a kill loses nothing.

use std::cell::Cell;
use std::fmt::{self, Write};
use std::os::fd::OwnedFd;
use std::sync::LazyLock;

use rustix::fs::{Mode, OFlags};

use crate::pipe::Waited;
use crate::util::settings::{SETTINGS, complain};
use crate::util::time::now;

static FILE: LazyLock<Option<OwnedFd>> = LazyLock::new(|| {
    let path = SETTINGS.trace.as_ref()?;
    let flags = OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE | OFlags::CLOEXEC;
    let file = rustix::fs::open(path, flags, Mode::from_raw_mode(0o666));
    file.inspect_err(|errno| complain(format_args!("FENCELINE_TRACE={path:?} cannot be opened: {errno}"))).ok()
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
    let Some(file) = &*FILE else { return };
    let (pid, tid) = (rustix::process::getpid().as_raw_pid(), rustix::thread::gettid().as_raw_pid());
    let head = format!(r#"{{"t":{},"pid":{pid},"tid":{tid},"ev":"#, now());
    let mut lines = String::new();
    if NAMED.replace(tid) != tid {
        let name = json_text(rustix::thread::name().unwrap_or_default().as_bytes());
        let _ = writeln!(lines, r#"{head}"thread","name":"{name}"}}"#);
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

/// Records the start and the end of `wait`.
pub fn wait<E>(call: &str, sync: usize, arming: u32, wait: impl FnOnce() -> Result<Waited, E>) -> Result<Waited, E> {
    let is_on = is_on();
    if is_on {
        write("wait", sync, format_args!(r#""arming":{arming},"call":"{call}""#));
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

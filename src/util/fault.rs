//! Why something below the EGL front end failed.

use std::time::Duration;

use rustix::io::Errno;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The display was terminated meanwhile.
    Terminated,
    /// The application handed over an unusable fd or event. The text says what is wrong with it.
    Refused(&'static str),
    /// Mesa or OpenCL failed a valid request, which the text names.
    Library(&'static str),
    Os(Errno),
}

pub type Result<T> = std::result::Result<T, Fault>;

impl From<Errno> for Fault {
    fn from(errno: Errno) -> Self {
        Self::Os(errno)
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Self::Os(Errno::from_io_error(&error).unwrap_or(Errno::IO))
    }
}

impl Fault {
    /// Whether the process or the kernel ran out of something, so that the request itself may be sound.
    pub fn is_shortage(self) -> bool {
        matches!(self, Self::Os(Errno::MFILE | Errno::NFILE | Errno::NOMEM | Errno::AGAIN | Errno::NOSPC))
    }

    /// Blames the application's input, unless this is a shortage or the device is gone.
    pub fn or_refused(self, why: &'static str) -> Self {
        if self.is_shortage() || self == Self::Os(Errno::NODEV) { self } else { Self::Refused(why) }
    }
}

/// Runs a kernel call that has no caller to fail: a signal that somebody waits for, or a clean-up.
///
/// Giving up would hang that waiter or leak, so a shortage is tried again for up to a quarter of a second.
pub fn retry<T>(what: &'static str, mut call: impl FnMut() -> Result<T>) -> Option<T> {
    let mut pauses = (0..8).map(|doublings| Duration::from_millis(1 << doublings));
    loop {
        match (call(), pauses.next()) {
            (Ok(value), _) => return Some(value),
            (Err(fault), Some(pause)) if fault.is_shortage() => std::thread::sleep(pause),
            (Err(fault), _) => {
                tracing::error!(target: "fenceline::device", ?fault, "could not {what}");
                return None;
            }
        }
    }
}

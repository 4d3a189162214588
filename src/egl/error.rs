//! EGL's errors. Only the loader sets one; everything else returns it.

use std::fmt;

use rustix::io::Errno;

use crate::hold::Refusal;
use crate::util::fault::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
pub enum Code {
    NotInitialized = 0x3001,
    BadAccess = 0x3002,
    BadAlloc = 0x3003,
    BadAttribute = 0x3004,
    BadContext = 0x3006,
    BadDisplay = 0x3008,
    BadMatch = 0x3009,
    BadParameter = 0x300C,
    BadSurface = 0x300D,
    ContextLost = 0x300E,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error {
    pub code: Code,
    why: &'static str,
    errno: Option<Errno>,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Code {
    /// The error, with the text of its `EGL_KHR_debug` message.
    pub const fn because(self, why: &'static str) -> Error {
        Error { code: self, why, errno: None }
    }
}

impl Error {
    pub const NO_DISPLAY: Self = Code::BadDisplay.because("the display is not initialised");

    /// For a fault about something that came in an attribute list.
    pub fn in_attribute(fault: Fault) -> Self {
        match fault {
            Fault::Refused(why) => Code::BadAttribute.because(why),
            fault => fault.into(),
        }
    }

    /// Whether the process ran out of something, so that the call itself was sound.
    pub fn is_shortage(self) -> bool {
        self.errno.is_some_and(|errno| Fault::Os(errno).is_shortage())
    }

    /// For the calls whose spec has `EGL_NOT_INITIALIZED` where the sync calls have `EGL_BAD_DISPLAY`.
    pub fn not_initialized(self) -> Self {
        if self.code == Code::BadDisplay { Self { code: Code::NotInitialized, ..self } } else { self }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Terminated => Code::BadDisplay.because("the display was terminated during the call"),
            Fault::Refused(why) => Code::BadParameter.because(why),
            Fault::Library(why) => Code::BadAlloc.because(why),
            Fault::Os(Errno::NODEV) => Code::ContextLost.because("the DRM device is gone"),
            Fault::Os(errno) => Self { errno: Some(errno), ..Code::BadAlloc.because("a system call failed") },
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::ContextIsDestroyed => Code::BadContext.because("the context has been destroyed"),
            Refusal::SurfaceIsDestroyed => Code::BadSurface.because("the surface has been destroyed"),
            Refusal::ImageIsDestroyed => Code::BadParameter.because("the image has been destroyed"),
            Refusal::IsCurrentElsewhere => {
                Code::BadAccess.because("another thread has the context or a surface current")
            }
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.why)?;
        self.errno.map_or(Ok(()), |errno| write!(formatter, ": {errno}"))
    }
}

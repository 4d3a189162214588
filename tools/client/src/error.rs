//! EGL's error codes.

use std::fmt;

use crate::egl;
use crate::raw::EGLenum;
use crate::tokens::EGL_SUCCESS;

/// What `eglGetError` gave after a call failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Error(pub EGLenum);

pub type Result<T> = std::result::Result<T, Error>;

macro_rules! errors {
    ($($name:ident = $code:literal,)*) => {
        impl Error {
            $(pub const $name: Self = Self($code);)*
        }

        impl fmt::Display for Error {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($code => f.write_str(concat!("EGL_", stringify!($name))),)*
                    EGL_SUCCESS => f.write_str("a failure with no EGL error"),
                    code => write!(f, "EGL error {code:#x}"),
                }
            }
        }
    };
}

errors! {
    NOT_INITIALIZED = 0x3001,
    BAD_ACCESS = 0x3002,
    BAD_ALLOC = 0x3003,
    BAD_ATTRIBUTE = 0x3004,
    BAD_CONFIG = 0x3005,
    BAD_CONTEXT = 0x3006,
    BAD_CURRENT_SURFACE = 0x3007,
    BAD_DISPLAY = 0x3008,
    BAD_MATCH = 0x3009,
    BAD_NATIVE_PIXMAP = 0x300A,
    BAD_NATIVE_WINDOW = 0x300B,
    BAD_PARAMETER = 0x300C,
    BAD_SURFACE = 0x300D,
    CONTEXT_LOST = 0x300E,
    BAD_DEVICE_EXT = 0x322B,
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// `eglGetError`, which also clears this thread's error.
pub fn last_error() -> Option<Error> {
    // SAFETY: it takes no arguments.
    let code = unsafe { egl().eglGetError() } as EGLenum;
    (code != EGL_SUCCESS).then_some(Error(code))
}

/// The outcome of the EGL call just made. A success makes no further call.
#[inline]
pub fn check(succeeded: bool) -> Result<()> {
    if succeeded { Ok(()) } else { Err(last_error().unwrap_or(Error(EGL_SUCCESS))) }
}

/// The outcome of an EGL call that returns a handle, as an address.
pub(crate) fn check_handle(handle: *mut std::ffi::c_void) -> Result<usize> {
    check(!handle.is_null()).map(|()| handle as usize)
}

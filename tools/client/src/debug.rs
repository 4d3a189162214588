//! `EGL_KHR_debug` messages, and the one in which Fenceline says what it uses.

use std::ffi::c_char;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::raw::{DebugCallback, EGLAttrib, EGLLabel, EGLenum, EGLint, owned_string};
use crate::tokens::*;
use crate::{Display, Error, Result, attrib_list, egl};

/// The arguments of one call of the debug callback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub error: EGLenum,
    pub command: String,
    /// One of `EGL_DEBUG_MSG_*_KHR`.
    pub kind: EGLenum,
    pub thread_label: usize,
    pub object_label: usize,
    pub text: String,
}

const KINDS: [EGLenum; 4] =
    [EGL_DEBUG_MSG_CRITICAL_KHR, EGL_DEBUG_MSG_ERROR_KHR, EGL_DEBUG_MSG_WARN_KHR, EGL_DEBUG_MSG_INFO_KHR];

fn messages() -> MutexGuard<'static, Vec<Message>> {
    static MESSAGES: Mutex<Vec<Message>> = Mutex::new(Vec::new());
    MESSAGES.lock().unwrap_or_else(PoisonError::into_inner)
}

unsafe extern "C" fn record(
    error: EGLenum,
    command: *const c_char,
    kind: EGLint,
    thread_label: EGLLabel,
    object_label: EGLLabel,
    text: *const c_char,
) {
    // SAFETY: EGL passes null or a C string for each.
    let [command, text] = [command, text].map(|string| unsafe { owned_string(string) }.unwrap_or_default());
    let (thread_label, object_label) = (thread_label as usize, object_label as usize);
    messages().push(Message { error, command, kind: kind as EGLenum, thread_label, object_label, text });
}

fn control(callback: Option<DebugCallback>, kinds: &[EGLenum]) {
    let list = attrib_list(&KINDS.map(|kind| (kind, EGLAttrib::from(kinds.contains(&kind)))));
    // SAFETY: the list is terminated, and the callback is `record` or none.
    let code = unsafe { egl().eglDebugMessageControlKHR(callback, list.as_ptr()) } as EGLenum;
    assert_eq!(code, EGL_SUCCESS, "eglDebugMessageControlKHR: {}", Error(code));
}

/// Runs `work`, and returns the messages that any thread got meanwhile. The process has one callback, so captures
/// cannot nest or overlap.
pub fn capture<T>(work: impl FnOnce() -> T) -> (T, Vec<Message>) {
    capture_only(&KINDS, work)
}

/// As [`capture`], with only the given kinds of message enabled.
pub fn capture_only<T>(kinds: &[EGLenum], work: impl FnOnce() -> T) -> (T, Vec<Message>) {
    control(Some(record), kinds);
    let result = work();
    control(None, &[]);
    (result, std::mem::take(&mut messages()))
}

/// What Fenceline chose for a display.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DriverInfo {
    /// `native` or `soft`.
    pub driver: String,
    /// `drm` or `memory`.
    pub timeline: String,
    /// `host`, `sw_sync`, `vgem`, `wait`, `socket` or `none`.
    pub fences: String,
    /// The render node that holds the syncobjs.
    pub node: Option<PathBuf>,
}

impl DriverInfo {
    /// Reads the message that Fenceline sends from `eglInitialize`.
    pub fn parse(text: &str) -> Option<Self> {
        let fields = text.strip_prefix("fenceline: ")?;
        let field = |name| fields.split_whitespace().find_map(|pair| pair.strip_prefix(name)).map(str::to_owned);
        Some(Self {
            driver: field("driver=")?,
            timeline: field("timeline=")?,
            fences: field("fences=")?,
            node: Some(field("node=")?).filter(|node| node != "none").map(PathBuf::from),
        })
    }
}

impl Display {
    /// Initialises the display. There is no report from another vendor, or if it was initialised already.
    pub fn initialize_with_info(self) -> Result<Option<DriverInfo>> {
        let (result, messages) = capture(|| self.initialize());
        result.map(|_| messages.iter().find_map(|message| DriverInfo::parse(&message.text)))
    }
}

//! `EGL_KHR_debug` messages of the driver's own. Mesa sends its messages itself, and keeps the callback for both.

use std::cell::Cell;
use std::ffi::{CStr, CString};
use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::error::{Code, Error};
use crate::host;
use crate::khronos::{EGLint, tokens};
use crate::pipe::FenceRef;

#[repr(i32)]
pub enum Severity {
    Critical = 0x33B9,
    Error,
    Warning,
    Info,
}

/// Only spares a question to Mesa, which has the truth, so it needs no ordering.
pub static HAS_CALLBACK: AtomicBool = AtomicBool::new(false);

thread_local! {
    pub static THREAD_LABEL: Cell<usize> = const { Cell::new(0) };
    static COMMAND: Cell<&'static CStr> = const { Cell::new(c"") };
}

/// Names the call that this thread's next messages are about.
pub fn enter(command: &'static CStr) {
    if HAS_CALLBACK.load(Relaxed) {
        COMMAND.set(command);
    }
}

/// Whether a warning could reach anybody.
pub fn is_heard() -> bool {
    HAS_CALLBACK.load(Relaxed) || tracing::enabled!(target: "fenceline::sync", tracing::Level::WARN)
}

/// Calls the application, so hold no lock.
pub fn send(severity: Severity, error: EGLint, object_label: usize, text: fmt::Arguments<'_>) {
    if HAS_CALLBACK.load(Relaxed) {
        let text = CString::new(text.to_string()).unwrap_or_default();
        host::debug_message(error, COMMAND.get(), severity as EGLint, [THREAD_LABEL.get(), object_label], &text);
    }
}

pub fn report(error: Error, object_label: usize) {
    let critical = matches!(error.code, Code::BadAlloc | Code::ContextLost);
    let severity = if critical { Severity::Critical } else { Severity::Error };
    send(severity, error.code as EGLint, object_label, format_args!("{error}"));
}

/// Passes on what the fence's driver has to say, if anything.
pub fn report_warning(fence: &FenceRef, object_label: impl FnOnce() -> usize) {
    if let Some(text) = fence.take_warning() {
        tracing::warn!(target: "fenceline::sync", "{text}");
        send(Severity::Warning, tokens::SUCCESS, object_label(), format_args!("{text}"));
    }
}

pub fn report_failed_fence(code: i32, object_label: usize) {
    tracing::warn!(target: "fenceline::sync", code, "a sync counts as signalled, but its work ended in error");
    let text = format_args!("the sync counts as signalled, but its work ended in error {code}");
    send(Severity::Warning, tokens::SUCCESS, object_label, text);
}

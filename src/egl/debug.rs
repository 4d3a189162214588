//! `EGL_KHR_debug` messages of the driver's own. Mesa sends its messages itself.

use std::cell::Cell;
use std::ffi::{CStr, CString};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::error::{Code, Error};
use crate::khronos::tokens;
use crate::khronos::{EGLAttrib, EGLint};
use crate::util::lock::Global;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(i32)]
pub enum Severity {
    Critical = 0x33B9,
    Error,
    Warning,
    Info,
}

pub struct Message<'a> {
    pub error: EGLint,
    pub command: &'static CStr,
    pub severity: Severity,
    pub thread_label: usize,
    pub object_label: usize,
    pub text: &'a CStr,
}

pub type Sink = Arc<dyn Fn(&Message<'_>) + Send + Sync>;

/// By severity.
const DEFAULT_ENABLED: [bool; 4] = [true, true, false, false];

/// A leaf lock, which is dropped before the sink is called.
static CONTROL: Global<(Option<Sink>, [bool; 4])> = Global::new((None, DEFAULT_ENABLED));
/// Only spares the lock, which has the truth, so it needs no ordering.
static HAS_SINK: AtomicBool = AtomicBool::new(false);

thread_local! {
    static THREAD_LABEL: Cell<usize> = const { Cell::new(0) };
    static COMMAND: Cell<&'static CStr> = const { Cell::new(c"") };
}

/// `eglDebugMessageControlKHR`, with a list that libglvnd has checked.
pub fn control(sink: Option<Sink>, changes: impl Iterator<Item = (EGLAttrib, EGLAttrib)>) {
    let mut control = CONTROL.lock();
    for (severity, value) in changes {
        if let Some(enabled) = control.1.get_mut(severity.wrapping_sub(Severity::Critical as EGLAttrib) as usize) {
            *enabled = value != 0;
        }
    }
    if sink.is_none() {
        control.1 = DEFAULT_ENABLED;
    }
    HAS_SINK.store(sink.is_some(), Relaxed);
    control.0 = sink;
}

pub fn label_thread(label: usize) {
    THREAD_LABEL.set(label);
}

/// Names the call that this thread's next messages are about.
#[inline]
pub fn enter(command: &'static CStr) {
    if HAS_SINK.load(Relaxed) {
        COMMAND.set(command);
    }
}

/// Whether a warning could reach anybody.
pub fn is_heard() -> bool {
    HAS_SINK.load(Relaxed) || tracing::enabled!(target: "fenceline::sync", tracing::Level::WARN)
}

/// Calls the application, so hold no lock.
pub fn send(severity: Severity, error: EGLint, object_label: usize, text: fmt::Arguments<'_>) {
    let (sink, enabled) = if HAS_SINK.load(Relaxed) { CONTROL.lock().clone() } else { return };
    if let Some(sink) = sink.filter(|_| enabled[severity as usize - Severity::Critical as usize]) {
        let text = CString::new(text.to_string()).unwrap_or_default();
        let (command, thread_label) = (COMMAND.get(), THREAD_LABEL.get());
        sink(&Message { error, command, severity, thread_label, object_label, text: &text });
    }
}

pub fn report(error: Error, object_label: usize) {
    tracing::debug!(target: "fenceline::api", code = ?error.code, "{error}");
    let critical = matches!(error.code, Code::BadAlloc | Code::ContextLost);
    let severity = if critical { Severity::Critical } else { Severity::Error };
    send(severity, error.code as EGLint, object_label, format_args!("{error}"));
}

pub fn report_failed_fence(code: i32, object_label: usize) {
    tracing::warn!(target: "fenceline::sync", code, "a sync counts as signalled, but its work ended in error");
    let text = format_args!("the sync counts as signalled, but its work ended in error {code}");
    send(Severity::Warning, tokens::SUCCESS, object_label, text);
}

//! The displays that libglvnd has got from Fenceline. Like Mesa's, they are never freed, so finding one takes no lock.

use std::ffi::{CStr, CString};
use std::os::fd::BorrowedFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use super::debug::{self, Severity};
use super::error::{Error, Result};
use super::extensions;
use super::session::Session;
use super::table::Table;
use crate::drivers;
use crate::host;
use crate::khronos::EGLint;
use crate::khronos::tokens;
use crate::util::fork::Birth;
use crate::util::lock::Mutex;

static FIRST: OnceLock<&'static Display> = OnceLock::new();

/// The atomics here each stand alone, or repeat what a lock guards, so they are all `Relaxed`.
pub struct Display {
    raw: usize,
    birth: Birth,
    next: OnceLock<&'static Display>,
    pub(super) syncs: Table,
    /// The application's `gbm_device`, or 0.
    pub gbm: AtomicUsize,
    label: AtomicUsize,
    initialized: AtomicBool,
    /// Held through initialising and terminating, and taken before any other lock.
    ///
    /// True while Mesa's display is the one from before a `fork`. Terminating that may free the parent's buffers, so it
    /// is put off until the child initialises the display again, and needs a driver of its own.
    is_parents: Mutex<bool>,
    /// A leaf lock.
    session: Mutex<Option<Arc<Session>>>,
    /// Every answer that `eglQueryString` has given, since the application may keep it. A leaf lock.
    strings: Mutex<Vec<&'static CStr>>,
}

fn all() -> impl Iterator<Item = &'static Display> {
    std::iter::successors(FIRST.get().copied(), |display| display.next.get().copied())
}

impl Display {
    pub(super) fn new(raw: usize, number: usize, parents: Option<&Self>) -> Self {
        let is_parents = parents.is_some_and(Self::is_initialized);
        Self {
            raw,
            birth: Birth::default(),
            next: OnceLock::new(),
            syncs: Table::new(number),
            gbm: AtomicUsize::new(parents.map_or(0, |display| display.gbm.load(Relaxed))),
            label: AtomicUsize::new(parents.map_or(0, Self::label)),
            initialized: AtomicBool::new(is_parents),
            is_parents: Mutex::new(is_parents),
            session: Mutex::default(),
            strings: Mutex::default(),
        }
    }

    pub fn is_any_served() -> bool {
        FIRST.get().is_some()
    }

    /// Records a display that Mesa has made.
    pub fn register(raw: usize) -> &'static Self {
        let (mut link, mut number, mut parents) = (&FIRST, 0, None);
        loop {
            let display = *link.get_or_init(|| Box::leak(Box::new(Self::new(raw, number, parents))));
            if display.raw == raw && !display.birth.is_inherited() {
                return display;
            }
            parents = if display.raw == raw { Some(display) } else { parents };
            (link, number) = (&display.next, number + 1);
        }
    }

    /// In a forked child the display is a new one, so that nothing the child does touches the parent's syncs or locks.
    pub fn find(raw: usize) -> Option<&'static Self> {
        let display = all().find(|display| display.raw == raw)?;
        Some(if display.birth.is_inherited() { Self::register(raw) } else { display })
    }

    pub fn label(&self) -> usize {
        self.label.load(Relaxed)
    }

    pub fn set_label(&self, label: usize) {
        self.label.store(label, Relaxed);
    }

    pub fn is_initialized(&self) -> bool {
        self.initialized.load(Relaxed)
    }

    /// The session, unless the display is not initialised, or is a forked child's that has not needed one yet.
    pub fn running_session(&self) -> Option<Arc<Session>> {
        self.session.lock().clone()
    }

    pub fn session(&self) -> Result<Arc<Session>> {
        self.running_session().map_or_else(|| self.resume_after_fork(), Ok)
    }

    fn resume_after_fork(&self) -> Result<Arc<Session>> {
        // Not the lock first: `eglTerminate` holds it while it waits for this call.
        let lifecycle = self.is_initialized().then(|| self.is_parents.lock());
        if lifecycle.is_none() || !self.is_initialized() {
            return Err(Error::NO_DISPLAY);
        }
        self.running_session().map_or_else(|| self.start(None), Ok)
    }

    fn start(&self, kms: Option<BorrowedFd<'static>>) -> Result<Arc<Session>> {
        Ok(self.adopt(Session::new(self.raw, drivers::create_screen(host::Display::new(self.raw), kms)?)))
    }

    pub(super) fn adopt(&self, session: Session) -> Arc<Session> {
        let session = Arc::new(session);
        *self.session.lock() = Some(Arc::clone(&session));
        self.initialized.store(true, Relaxed);
        session
    }

    /// `eglInitialize`. Returns false if Mesa's fails, which has then set the error.
    pub fn initialize(
        &self,
        mesa_initialize: impl FnOnce() -> bool,
        mesa_terminate: impl Fn() -> bool,
        kms: impl FnOnce() -> Option<BorrowedFd<'static>>,
    ) -> Result<bool> {
        let mut is_parents = self.is_parents.lock();
        if *is_parents && !self.is_initialized() {
            *is_parents = !mesa_terminate();
        }
        if !mesa_initialize() {
            return Ok(false);
        }
        if self.running_session().is_none() {
            let session = self.start(kms()).inspect_err(|_| _ = *is_parents || mesa_terminate())?;
            drop(is_parents);
            let text = session.describe();
            tracing::info!(target: "fenceline::device", "{text}");
            debug::send(Severity::Info, tokens::SUCCESS, self.label(), format_args!("{text}"));
        }
        Ok(true)
    }

    /// `eglTerminate`. Returns what Mesa's does, or `None` if Mesa is left alone.
    pub fn terminate(&self, mesa_terminate: impl FnOnce() -> bool) -> Option<bool> {
        let is_parents = self.is_parents.lock();
        self.initialized.store(false, Relaxed);
        let session = self.session.lock().take();
        if let Some(session) = session {
            session.close(|| self.syncs.clear());
        }
        (!*is_parents).then(mesa_terminate)
    }

    /// Our answer to `eglQueryString`, given Mesa's.
    pub fn string(&self, name: EGLint, mesa: &'static CStr) -> Result<&'static CStr> {
        match name {
            tokens::VENDOR if crate::util::settings::SETTINGS.mesas_vendor => Ok(mesa),
            tokens::VENDOR => Ok(self.intern(format!("Fenceline on {}", mesa.to_string_lossy()))),
            tokens::EXTENSIONS => {
                let session = self.session().map_err(Error::not_initialized)?;
                let list = || self.intern(extensions::list(&mesa.to_string_lossy(), session.screen.caps()));
                Ok(session.extensions.get_or_init(list))
            }
            _ => Ok(mesa),
        }
    }

    fn intern(&self, text: String) -> &'static CStr {
        let mut strings = self.strings.lock();
        let known = strings.iter().copied().find(|known| known.to_bytes() == text.as_bytes());
        known.unwrap_or_else(|| {
            let new = &*Box::leak(CString::new(text).unwrap_or_default().into_boxed_c_str());
            strings.push(new);
            new
        })
    }
}

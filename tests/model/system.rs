//! Makes each call on the real library.

use std::fs::File;
use std::os::fd::{AsRawFd, IntoRawFd};

use fenceline_client::Result;
use fenceline_client::fd::is_readable_within;
use fenceline_tests::prelude::*;
use fenceline_tests::{shared_page, software_display};
use kernel_uapi::sw_sync::Timeline;

use crate::calls::{ANGLE, Attribs, Call, Current, Fd, Features, Form, Pick};

const MADE_UP: usize = 0x5eed;

pub struct System {
    display: Display,
    own: Option<Context>,
    foreign: Context,
    /// The timeline and its value.
    sw_sync: Option<(Timeline, u32)>,
    no_fence: File,
    syncs: Vec<SyncObject>,
    events: Vec<SharedEvent>,
}

impl System {
    pub fn new() -> Self {
        Self {
            foreign: Context::with(software_display(), Api::Gles, 1, 1).unwrap(),
            display: display(),
            own: None,
            sw_sync: Need::SwSync.is_expected().then(|| (Timeline::open().unwrap(), 0)),
            no_fence: File::open("/dev/null").unwrap(),
            syncs: Vec::new(),
            events: Vec::new(),
        }
    }

    pub fn features(&self) -> Features {
        Features {
            native_fences: self.display.has_extension("EGL_ANDROID_native_fence_sync"),
            sw_sync: self.sw_sync.is_some(),
            syncobjs: self.display.has_extension("EGL_FENCELINE_drm_syncobj"),
        }
    }

    /// Returns to the state in which a sequence starts.
    pub fn reset(&mut self) {
        self.syncs.drain(..).for_each(|sync| _ = sync.destroy());
        self.events.drain(..).for_each(|event| while event.release().is_ok() {});
        self.display.initialize().unwrap();
        self.make_current(Current::Own).unwrap();
    }

    pub fn perform(&mut self, call: &Call) -> Result<u64> {
        let display = self.display;
        match *call {
            Call::Create(form, kind, ref attribs) => {
                let create = match form {
                    Form::Core => Display::create_sync,
                    Form::Khr => Display::create_sync_khr,
                    Form::Khr64 => Display::create_sync_64,
                };
                let sync = self.arm(attribs, |list| create(display, kind, list))?;
                self.syncs.push(sync);
            }
            Call::Rearm(pick, ref attribs) => {
                let sync = self.sync(pick);
                self.arm(attribs, |list| sync.rearm(list).map(|()| sync))?;
            }
            Call::Destroy(pick) => self.sync(pick).destroy()?,
            Call::Query(pick, name) => return self.sync(pick).attrib(name).map(u64::from),
            Call::Poll(pick) => return Ok((self.sync(pick).wait(Duration::ZERO)? == Satisfied).into()),
            Call::ServerWait(pick) => self.sync(pick).server_wait()?,
            Call::SetStatus(pick, mode) => self.sync(pick).set_status(mode)?,
            Call::ClientSignal(pick) => self.sync(pick).client_signal(&[])?,
            Call::DupFence(pick) => {
                return Ok(is_readable_within(self.sync(pick).dup_fence()?, Duration::ZERO).unwrap().into());
            }
            Call::DupSyncobj(pick) => drop(self.sync(pick).dup_syncobj()?),
            Call::CopyEvent(pick) => self.events.push(self.sync(pick).copy_event()?),
            Call::CreateEvent => self.events.push(display.create_event()?),
            Call::ImportPage(value) => self.events.push(display.import_event(shared_page::timeline(value))?),
            Call::Retain(pick) => self.event(pick).retain()?,
            Call::Release(pick) => self.event(pick).release()?,
            Call::Signal(pick, value) => self.event(pick).signal(value)?,
            Call::Value(pick) => return self.event(pick).value(),
            Call::PollEvent(pick, value) => {
                return Ok((self.event(pick).wait(value, Duration::ZERO)? == Satisfied).into());
            }
            Call::Share(pick) => drop(self.event(pick).dup_fd()?),
            Call::AdvanceSwSync => self.sw_sync.iter_mut().for_each(|(timeline, value)| {
                timeline.advance(1).unwrap();
                *value += 1;
            }),
            Call::MakeCurrent(current) => self.make_current(current)?,
            Call::Terminate => {
                self.make_current(Current::Nothing)?;
                self.own = None;
                display.terminate()?;
            }
            Call::Initialize => _ = display.initialize()?,
        }
        Ok(0)
    }

    fn sync(&self, pick: Pick) -> SyncObject {
        pick.of(&self.syncs).unwrap_or(SyncObject::from_raw(self.display, MADE_UP as _))
    }

    fn event(&self, pick: Pick) -> SharedEvent {
        pick.of(&self.events).unwrap_or(SharedEvent::from_raw(MADE_UP as _))
    }

    fn make_current(&mut self, current: Current) -> Result<()> {
        match (current, &self.own) {
            (Current::Nothing, _) => self.foreign.display().release_current(),
            (Current::Foreign, _) => self.foreign.make_current(),
            (Current::Own, Some(context)) => context.make_current(),
            (Current::Own, None) => {
                Context::with(self.display, Api::Gles, 1, 1).map(|context| self.own = Some(context))
            }
        }
    }

    /// Makes a call that takes a list, and lets the fence command that it may have placed finish.
    fn arm(
        &self,
        attribs: &Attribs,
        call: impl FnOnce(&[(EGLenum, EGLAttrib)]) -> Result<SyncObject>,
    ) -> Result<SyncObject> {
        let fence = match (attribs.fd, &self.sw_sync) {
            (Some(Fd::Ahead(by)), Some((timeline, value))) => Some(timeline.create_fence(value + by).unwrap()),
            _ => None,
        };
        let fd = |fd| match fd {
            Fd::MinusOne => -1,
            Fd::NoFence => self.no_fence.as_raw_fd(),
            Fd::Ahead(_) => fence.as_ref().unwrap().as_raw_fd(),
        };
        let number = |name, value: Option<u32>| value.map(|value| (name, value as EGLAttrib));
        let list = [
            attribs.fd.map(|given| (EGL_SYNC_NATIVE_FENCE_FD_ANDROID, fd(given) as EGLAttrib)),
            attribs.event.map(|pick| self.event(pick).attrib()),
            number(EGL_SYNC_STATUS, attribs.status),
            number(EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE, attribs.high),
            number(EGL_SYNC_CONDITION, attribs.condition),
            number(EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE, attribs.low),
            attribs.unknown.then_some((EGL_WIDTH, 1)),
        ];
        let sync = call(&list.into_iter().flatten().collect::<Vec<_>>())?;
        let _ = fence.map(IntoRawFd::into_raw_fd);

        if sync.attrib(EGL_SYNC_CONDITION) == Ok(EGL_SYNC_PRIOR_COMMANDS_COMPLETE) {
            // Only an event must be waited for. Any other fence is left unobserved.
            match &self.own {
                _ if sync.attrib(EGL_SYNC_TYPE) == Ok(ANGLE) => assert_signals(sync),
                Some(context) if context.is_current() => context.finish(),
                _ => (),
            }
        }
        Ok(sync)
    }
}

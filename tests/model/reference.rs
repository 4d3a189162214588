//! What the extension texts and Fenceline's own rules say that each call does.
//!
//! Nothing is drawn, and the commands finish before the next call, so a fence command signals at once here. A call
//! that is wrong in several ways may give any of their errors.

use fenceline_tests::prelude::*;

use crate::calls::{ANGLE, Attribs, Call, Current, Fd, Features, Form, NATIVE, Pick};

type Outcome<T = u64> = Result<T, Vec<Error>>;

const PRIOR_COMMANDS: EGLenum = EGL_SYNC_PRIOR_COMMANDS_COMPLETE;
const EVENT_SIGNALED: EGLenum = EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE;

#[derive(Clone, Copy, PartialEq)]
enum Awaits {
    Nothing,
    Application,
    SwSync(u32),
    Value(u64),
}

#[derive(Clone, Copy)]
struct Sync {
    kind: EGLenum,
    condition: Option<EGLenum>,
    awaits: Awaits,
    has_fence: bool,
    event: Option<usize>,
}

struct Event {
    value: u64,
    /// Those of the application. A sync's is its `event` field.
    references: u32,
}

pub struct Reference {
    features: Features,
    initialized: bool,
    current: Current,
    sw_sync: u32,
    syncs: Vec<Option<Sync>>,
    events: Vec<Event>,
    /// Each event handle that a call has returned, as an index of `events`.
    handles: Vec<usize>,
}

/// Fails with the errors whose condition holds.
fn refuse<const N: usize>(faults: [(bool, Error); N]) -> Outcome<()> {
    let errors: Vec<_> = faults.into_iter().filter_map(|(holds, error)| holds.then_some(error)).collect();
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}

impl Reference {
    pub fn new(features: Features) -> Self {
        let (syncs, events, handles) = Default::default();
        Self { features, initialized: true, current: Current::Own, sw_sync: 0, syncs, events, handles }
    }

    /// False for a call that would block for ever, or use a reference that only a sync holds.
    pub fn is_defined(&self, call: &Call) -> bool {
        let is_borrowed = |pick: Pick| {
            let held = |event| self.syncs.iter().flatten().any(|sync| sync.event == Some(event));
            pick.of(&self.handles).is_some_and(|event| self.events[event].references == 0 && held(event))
        };
        match call {
            Call::ServerWait(pick) => self.sync(*pick).map_or(true, |sync| {
                sync.awaits == Awaits::Nothing || sync.kind == EGL_SYNC_CLIENT_EXT || self.current == Current::Nothing
            }),
            Call::Create(_, _, attribs) | Call::Rearm(_, attribs) => !attribs.event.is_some_and(is_borrowed),
            Call::Retain(pick) | Call::Release(pick) | Call::Value(pick) | Call::Share(pick) => !is_borrowed(*pick),
            Call::Signal(pick, _) | Call::PollEvent(pick, _) => !is_borrowed(*pick),
            Call::MakeCurrent(current) => self.initialized || *current != Current::Own,
            _ => true,
        }
    }

    pub fn apply(&mut self, call: &Call) -> Outcome {
        let outcome = self.answer(call);
        self.notice_signals();
        outcome
    }

    fn notice_signals(&mut self) {
        for sync in self.syncs.iter_mut().flatten() {
            match sync.awaits {
                Awaits::SwSync(point) if point <= self.sw_sync => sync.awaits = Awaits::Nothing,
                Awaits::Value(value) if value <= self.events[sync.event.unwrap()].value => {
                    sync.awaits = Awaits::Nothing
                }
                _ => (),
            }
        }
    }

    fn answer(&mut self, call: &Call) -> Outcome {
        match *call {
            Call::Create(form, kind, ref attribs) => self.create(form, kind, attribs)?,
            Call::Rearm(pick, ref attribs) => self.rearm(pick, attribs)?,
            Call::Destroy(pick) => self.sync(pick).map(|_| self.store(pick, None))?,
            Call::Query(pick, name) => return self.query(pick, name).map(u64::from),
            Call::Poll(pick) => return Ok((self.sync(pick)?.awaits == Awaits::Nothing).into()),
            Call::ServerWait(pick) => {
                let no_context = self.current == Current::Nothing;
                let sync = self.sync_or(pick, no_context, Error::BAD_MATCH)?;
                refuse([(no_context, Error::BAD_MATCH), (sync.kind == EGL_SYNC_CLIENT_EXT, Error::BAD_ACCESS)])?;
            }
            Call::SetStatus(pick, mode) => {
                let bad_mode = !matches!(mode, EGL_SIGNALED | EGL_UNSIGNALED);
                let sync = self.sync_or(pick, bad_mode, Error::BAD_ATTRIBUTE)?;
                refuse([(sync.kind != EGL_SYNC_REUSABLE_KHR, Error::BAD_MATCH), (bad_mode, Error::BAD_ATTRIBUTE)])?;
                let awaits = if mode == EGL_SIGNALED { Awaits::Nothing } else { Awaits::Application };
                self.store(pick, Some(Sync { awaits, ..sync }));
            }
            Call::ClientSignal(pick) => {
                let sync = self.sync(pick)?;
                refuse([(sync.kind != EGL_SYNC_CLIENT_EXT, Error::BAD_ACCESS)])?;
                self.store(pick, Some(Sync { awaits: Awaits::Nothing, ..sync }));
            }
            Call::DupFence(pick) => {
                let sync = self.sync(pick)?;
                refuse([(!sync.has_fence || !self.features.native_fences, Error::BAD_PARAMETER)])?;
                return Ok((sync.awaits == Awaits::Nothing).into());
            }
            Call::DupSyncobj(pick) => {
                self.sync_or(pick, !self.features.syncobjs, Error::BAD_MATCH)?;
                refuse([(!self.features.syncobjs, Error::BAD_MATCH)])?;
            }
            Call::CopyEvent(pick) => self.hand_out(self.sync(pick)?.event.ok_or(vec![Error::BAD_PARAMETER])?),
            Call::CreateEvent => self.open_event(0)?,
            Call::ImportPage(value) => self.open_event(value)?,
            Call::Retain(pick) => self.event(pick)?.references += 1,
            Call::Release(pick) => self.event(pick)?.references -= 1,
            Call::Signal(pick, value) => self.event(pick).map(|event| event.value = event.value.max(value))?,
            Call::Value(pick) => return Ok(self.event(pick)?.value),
            Call::PollEvent(pick, value) => return Ok((self.event(pick)?.value >= value).into()),
            Call::Share(pick) => _ = self.event(pick)?,
            Call::AdvanceSwSync => self.sw_sync += 1,
            Call::MakeCurrent(current) => self.current = current,
            Call::Terminate => {
                (self.initialized, self.current) = (false, Current::Nothing);
                self.syncs.fill(None);
            }
            Call::Initialize => self.initialized = true,
        }
        Ok(0)
    }

    fn sync(&self, pick: Pick) -> Outcome<Sync> {
        refuse([(!self.initialized, Error::BAD_DISPLAY)])?;
        pick.of(&self.syncs).flatten().ok_or(vec![Error::BAD_PARAMETER])
    }

    /// As [`Self::sync`], for a call that has another fault too if `also` holds.
    fn sync_or(&self, pick: Pick, also: bool, error: Error) -> Outcome<Sync> {
        self.sync(pick).map_err(|errors| errors.into_iter().chain(also.then_some(error)).collect())
    }

    fn store(&mut self, pick: Pick, sync: Option<Sync>) {
        let index = pick.index(self.syncs.len()).unwrap();
        self.syncs[index] = sync;
    }

    fn live_event(&self, pick: Pick) -> Option<usize> {
        pick.of(&self.handles).filter(|&event| self.events[event].references > 0)
    }

    fn event(&mut self, pick: Pick) -> Outcome<&mut Event> {
        self.live_event(pick).map(|event| &mut self.events[event]).ok_or(vec![Error::BAD_PARAMETER])
    }

    fn new_event(&mut self, value: u64) -> usize {
        self.events.push(Event { value, references: 0 });
        self.events.len() - 1
    }

    fn hand_out(&mut self, event: usize) {
        self.events[event].references += 1;
        self.handles.push(event);
    }

    fn open_event(&mut self, value: u64) -> Outcome<()> {
        refuse([(!self.initialized, Error::BAD_DISPLAY)])?;
        let event = self.new_event(value);
        self.hand_out(event);
        Ok(())
    }

    fn query(&self, pick: Pick, name: EGLenum) -> Outcome<EGLenum> {
        let sync = self.sync_or(pick, name == EGL_WIDTH, Error::BAD_ATTRIBUTE)?;
        match name {
            EGL_SYNC_TYPE => Ok(sync.kind),
            EGL_SYNC_STATUS => Ok(if sync.awaits == Awaits::Nothing { EGL_SIGNALED } else { EGL_UNSIGNALED }),
            EGL_SYNC_CONDITION => sync.condition.ok_or(vec![Error::BAD_MATCH]),
            _ => Err(vec![Error::BAD_ATTRIBUTE]),
        }
    }

    /// The faults of a list that creating and rearming have in common.
    fn is_bad(&self, kind: EGLenum, attribs: &Attribs) -> bool {
        let aims = attribs.event.is_some() || attribs.low.is_some() || attribs.high.is_some();
        attribs.unknown
            || attribs.fd.is_some_and(|fd| kind != NATIVE || fd == Fd::NoFence)
            || aims && kind != ANGLE
            || attribs.event.is_some_and(|pick| self.live_event(pick).is_none())
    }

    fn lacks_context(&self, sync: &Sync, attribs: &Attribs) -> bool {
        let places_command = match sync.kind {
            NATIVE => !matches!(attribs.fd, Some(Fd::Ahead(_))),
            ANGLE => sync.condition != Some(EVENT_SIGNALED),
            kind => kind == EGL_SYNC_FENCE,
        };
        places_command && self.current != Current::Own
    }

    fn create(&mut self, form: Form, kind: EGLenum, attribs: &Attribs) -> Outcome<()> {
        refuse([(!self.initialized, Error::BAD_DISPLAY)])?;
        let condition = match kind {
            EGL_SYNC_FENCE => Some(PRIOR_COMMANDS),
            NATIVE if self.features.native_fences => Some(PRIOR_COMMANDS),
            ANGLE => attribs.condition.or(Some(PRIOR_COMMANDS)),
            EGL_SYNC_CLIENT_EXT => Some(EGL_SYNC_CLIENT_SIGNAL_EXT),
            EGL_SYNC_CL_EVENT => Some(EGL_SYNC_CL_EVENT_COMPLETE),
            EGL_SYNC_REUSABLE_KHR => None,
            _ => return Err(vec![if form == Form::Core { Error::BAD_PARAMETER } else { Error::BAD_ATTRIBUTE }]),
        };
        let mut sync = Sync { kind, condition, awaits: Awaits::Nothing, has_fence: false, event: None };
        let is_cl = kind == EGL_SYNC_CL_EVENT;
        let armed = attribs.status != Some(EGL_SIGNALED) && !is_cl;
        let status_is_fixed = is_cl || matches!(attribs.fd, Some(Fd::Ahead(_)));
        let bad = self.is_bad(kind, attribs)
            || is_cl && form != Form::Core
            || attribs.status.is_some_and(|status| status_is_fixed || !matches!(status, EGL_SIGNALED | EGL_UNSIGNALED))
            || attribs
                .condition
                .is_some_and(|given| kind != ANGLE || !matches!(given, PRIOR_COMMANDS | EVENT_SIGNALED));
        refuse([(bad, Error::BAD_ATTRIBUTE), (armed && self.lacks_context(&sync, attribs), Error::BAD_MATCH)])?;

        if kind == ANGLE {
            sync.event = attribs.event.and_then(|pick| self.live_event(pick)).or_else(|| Some(self.new_event(0)));
        }
        if armed {
            self.arm(&mut sync, attribs);
        }
        self.syncs.push(Some(sync));
        Ok(())
    }

    fn rearm(&mut self, pick: Pick, attribs: &Attribs) -> Outcome<()> {
        let mut sync = self.sync(pick)?;
        let bad = self.is_bad(sync.kind, attribs) || attribs.status.is_some() || attribs.condition.is_some();
        refuse([
            (bad || sync.kind == EGL_SYNC_CL_EVENT, Error::BAD_ATTRIBUTE),
            (sync.awaits != Awaits::Nothing, Error::BAD_ACCESS),
            (self.lacks_context(&sync, attribs), Error::BAD_MATCH),
        ])?;
        sync.event = attribs.event.and_then(|pick| self.live_event(pick)).or(sync.event);
        self.arm(&mut sync, attribs);
        self.store(pick, Some(sync));
        Ok(())
    }

    fn arm(&mut self, sync: &mut Sync, attribs: &Attribs) {
        sync.has_fence = matches!(sync.kind, EGL_SYNC_FENCE | NATIVE);
        match (sync.kind, attribs.fd) {
            (NATIVE, Some(Fd::Ahead(by))) => {
                sync.condition = Some(EGL_SYNC_NATIVE_FENCE_SIGNALED_ANDROID);
                sync.awaits = Awaits::SwSync(self.sw_sync + by);
            }
            (NATIVE | EGL_SYNC_FENCE, _) => sync.condition = Some(PRIOR_COMMANDS),
            (ANGLE, _) => {
                let value = &mut self.events[sync.event.unwrap()].value;
                let half = |half: Option<u32>| u64::from(half.unwrap_or(0));
                let given = attribs.low.or(attribs.high).map(|_| half(attribs.high) << 32 | half(attribs.low));
                match sync.condition {
                    Some(EVENT_SIGNALED) => sync.awaits = Awaits::Value(given.unwrap_or(value.wrapping_add(1))),
                    _ => *value = given.map_or(value.wrapping_add(1), |target| target.max(*value)),
                }
            }
            _ => sync.awaits = Awaits::Application,
        }
    }
}

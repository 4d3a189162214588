//! The calls that a sequence is made of, valid and invalid.

use fenceline_tests::prelude::*;
use proptest::prelude::*;
use proptest::sample::select;

pub const ANGLE: EGLenum = EGL_SYNC_METAL_SHARED_EVENT_ANGLE;
pub const NATIVE: EGLenum = EGL_SYNC_NATIVE_FENCE_ANDROID;

/// What differs between machines.
#[derive(Clone, Copy)]
pub struct Features {
    pub native_fences: bool,
    pub sw_sync: bool,
    pub syncobjs: bool,
}

/// Counts back from the newest handle, dead or alive. Past the oldest it is a made-up one.
#[derive(Clone, Copy, Debug)]
pub struct Pick(usize);

impl Pick {
    pub fn of<T: Copy>(self, handles: &[T]) -> Option<T> {
        self.index(handles.len()).map(|index| handles[index])
    }

    pub fn index(self, count: usize) -> Option<usize> {
        count.checked_sub(self.0 + 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Core,
    Khr,
    Khr64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Current {
    Nothing,
    Own,
    /// A context of another display.
    Foreign,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fd {
    MinusOne,
    NoFence,
    /// A sw_sync fence that signals after so many advances.
    Ahead(u32),
}

/// An attribute list, with each name at most once.
#[derive(Clone, Debug, Default)]
pub struct Attribs {
    pub status: Option<EGLenum>,
    pub condition: Option<EGLenum>,
    pub fd: Option<Fd>,
    pub event: Option<Pick>,
    pub low: Option<u32>,
    pub high: Option<u32>,
    pub unknown: bool,
}

#[derive(Clone, Debug)]
pub enum Call {
    Create(Form, EGLenum, Attribs),
    Rearm(Pick, Attribs),
    Destroy(Pick),
    Query(Pick, EGLenum),
    Poll(Pick),
    ServerWait(Pick),
    SetStatus(Pick, EGLenum),
    ClientSignal(Pick),
    /// Answers whether the sync_file has signalled.
    DupFence(Pick),
    /// Makes the driver keep a syncobj in step with the sync from then on.
    DupSyncobj(Pick),
    CopyEvent(Pick),
    CreateEvent,
    ImportPage(u64),
    Retain(Pick),
    Release(Pick),
    Signal(Pick, u64),
    Value(Pick),
    PollEvent(Pick, u64),
    /// Exports the event, which may move it to shared memory.
    Share(Pick),
    AdvanceSwSync,
    MakeCurrent(Current),
    Terminate,
    Initialize,
}

fn pick() -> impl Strategy<Value = Pick> + Clone {
    prop_oneof![4 => 0..2_usize, 1 => 2..6_usize].prop_map(Pick)
}

fn value() -> impl Strategy<Value = u64> {
    prop_oneof![6 => 0..6_u64, 1 => select(&[1 << 32, 1 << 63, u64::MAX - 1, u64::MAX, u64::MAX][..])]
}

fn sometimes<S: Strategy<Value: Clone>>(chance: f64, strategy: S) -> impl Strategy<Value = Option<S::Value>> {
    prop::option::weighted(chance, strategy)
}

/// A list that mostly suits `kind`, so that sequences get somewhere.
fn attribs(kind: EGLenum, features: Features) -> impl Strategy<Value = Attribs> {
    let chance = |suits| if suits { 0.5 } else { 0.02 };
    let (angle, watch) = (chance(kind == ANGLE), EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE);
    let held = (0..3).map(Fd::Ahead).filter(|_| features.sw_sync);
    (
        sometimes(0.25, select(vec![EGL_SIGNALED, EGL_SIGNALED, EGL_SIGNALED, EGL_UNSIGNALED, EGL_TRUE])),
        sometimes(
            angle,
            select(vec![watch, watch, watch, EGL_SYNC_PRIOR_COMMANDS_COMPLETE, EGL_SYNC_CLIENT_SIGNAL_EXT]),
        ),
        sometimes(chance(kind == NATIVE), select(held.chain([Fd::MinusOne, Fd::NoFence]).collect::<Vec<_>>())),
        sometimes(angle, pick()),
        sometimes(angle, prop_oneof![5 => 0..6_u32, 1 => Just(u32::MAX)]),
        sometimes(angle / 3.0, select(vec![0, 1, u32::MAX])),
        prop::bool::weighted(0.02),
    )
        .prop_map(|(status, condition, fd, event, low, high, unknown)| Attribs {
            status,
            condition,
            fd,
            event,
            low,
            high,
            unknown,
        })
}

pub fn call(features: Features) -> impl Strategy<Value = Call> {
    let kinds =
        [EGL_SYNC_FENCE, NATIVE, EGL_SYNC_REUSABLE_KHR, EGL_SYNC_CLIENT_EXT, ANGLE, ANGLE, EGL_SYNC_CL_EVENT, 0];
    let create = (select(vec![Form::Core, Form::Khr, Form::Khr64]), select(kinds.to_vec()));
    let create = create.prop_flat_map(move |(form, kind)| {
        // An event's handle does not fit in a 32-bit list.
        attribs(kind, features).prop_map(move |attribs| {
            Call::Create(form, kind, Attribs { event: attribs.event.filter(|_| form != Form::Khr), ..attribs })
        })
    });
    let rearm_attribs = prop_oneof![
        3 => Just(Attribs::default()),
        1 => attribs(NATIVE, features),
        2 => attribs(ANGLE, features).prop_map(|attribs| Attribs { condition: None, status: None, ..attribs }),
    ];
    let names = vec![EGL_SYNC_STATUS, EGL_SYNC_STATUS, EGL_SYNC_TYPE, EGL_SYNC_CONDITION, EGL_WIDTH];
    let modes = vec![EGL_SIGNALED, EGL_SIGNALED, EGL_UNSIGNALED, EGL_TRUE];
    let contexts = vec![Current::Own, Current::Own, Current::Own, Current::Nothing, Current::Foreign];
    prop_oneof![
        120 => create,
        90 => (pick(), rearm_attribs).prop_map(|(sync, attribs)| Call::Rearm(sync, attribs)),
        15 => pick().prop_map(Call::Destroy),
        40 => (pick(), select(names)).prop_map(|(sync, name)| Call::Query(sync, name)),
        20 => pick().prop_map(Call::Poll),
        15 => pick().prop_map(Call::ServerWait),
        25 => (pick(), select(modes)).prop_map(|(sync, mode)| Call::SetStatus(sync, mode)),
        15 => pick().prop_map(Call::ClientSignal),
        15 => pick().prop_map(Call::DupFence),
        15 => pick().prop_map(Call::DupSyncobj),
        25 => pick().prop_map(Call::CopyEvent),
        20 => Just(Call::CreateEvent),
        10 => value().prop_map(Call::ImportPage),
        5 => pick().prop_map(Call::Retain),
        15 => pick().prop_map(Call::Release),
        40 => (pick(), value()).prop_map(|(event, value)| Call::Signal(event, value)),
        20 => pick().prop_map(Call::Value),
        10 => (pick(), value()).prop_map(|(event, value)| Call::PollEvent(event, value)),
        10 => pick().prop_map(Call::Share),
        15 => Just(Call::AdvanceSwSync),
        15 => select(contexts).prop_map(Call::MakeCurrent),
        1 => Just(Call::Terminate),
        15 => Just(Call::Initialize),
    ]
}

/// Reads back what a sequence has left.
pub fn final_queries() -> impl Iterator<Item = Call> {
    (0..12).map(Pick).flat_map(|pick| [Call::Query(pick, EGL_SYNC_STATUS), Call::Value(pick)])
}

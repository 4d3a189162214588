//! Each use of the driver, with each of its kernel calls failing in turn.

use fenceline_client::fd::is_readable_within;
use fenceline_tests::allocations::COUNTER;
use fenceline_tests::event_loop::{self, Counter, leak};
use fenceline_tests::prelude::*;
use fenceline_tests::{Kind, Machine, Subject, Surface, Syncobj, compute, effort, tracer};

use crate::injector::{Injector, Scope, sparing_threads};
use crate::sweep::{expect_soon, persist, stop_if_lost, sweep, sweep_losses};

pub fn tests() -> Vec<Test> {
    let tests = tests![
        waits_and_rearms_survive_each_failure,
        fence_export_survives_each_failure.on_all_sources(),
        syncobj_export_survives_each_failure.needs(&[Need::Syncobjs]),
        point_export_survives_each_failure.needs(&[Need::Syncobjs]),
        shared_events_survive_each_failure,
        event_delivery_survives_each_failure,
        linked_cl_events_survive_each_failure.with_layer(),
        a_new_display_survives_each_failure_to_create,
    ];
    tests.into_iter().map(|test| test.with_pocl().builds(COUNTER)).collect()
}

/// Runs `$body` in a traced peer, with a display and a current context. Mesa's threads start first, untraced.
macro_rules! traced {
    (|$display:ident, $context:ident| $body:expr) => {
        expect_faults(|parent| {
            let $display = display();
            let $context = &Context::new($display).unwrap();
            $context.prepare_long_draws();
            compute();
            tracer::start(&parent);
            $body
        })
    };
}

fn expect_faults(entry: fn(Channel)) {
    let mut injector = Injector::default();
    tracer::trace_peer(Peer::spawn_with(entry, |command| _ = command.env("LD_PRELOAD", COUNTER.path())), &mut injector);
    eprintln!("{} failures: {:?}", injector.tally.values().sum::<usize>(), injector.tally);
    assert!(!injector.tally.is_empty(), "the tracer saw no call of the driver");
}

const GLANCE: Duration = Duration::from_millis(1);

fn holds_within(time: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() && start.elapsed() < time {
        std::thread::sleep(4 * GLANCE);
    }
    start.elapsed() < time
}

/// Sweeps the passing failures for each of `kinds`, and only then, since that leaves its marks, the loss of the device.
fn sweep_kinds(kinds: &[Kind], scenario: impl Fn(Kind)) {
    // The renderer has no part in the other kinds, so one guest is enough for them.
    let is_new = |kind: &Kind| kind.is_drawn() || effort(true, Machine::current() == Machine::Virtio);
    let kinds = Kind::all().filter(|kind| kinds.contains(kind) && is_new(kind)).inspect(|kind| eprintln!("{kind:?}"));
    kinds.clone().for_each(|kind| sweep(Scope::All, || scenario(kind)));
    kinds.for_each(|kind| sweep_losses(|| scenario(kind)));
}

/// A native sync and a client sync take the same paths as a fence and a reusable one.
const KINDS: &[Kind] = &[Kind::Fence, Kind::Raising, Kind::Imported, Kind::Reusable, Kind::Cl, Kind::Watching];

/// Arms a sync, and returns a check that its work has ended. Drawing lasts long enough for the driver to wait for it.
fn arm<'a, T>(
    context: &'a Context,
    kind: Kind,
    call: impl FnMut() -> fenceline_client::Result<T>,
) -> (T, impl Fn() + 'a) {
    let drawing = kind.is_drawn().then(|| context.watched_draw(Duration::from_millis(8), 0));
    (persist(call), move || assert!(drawing.as_ref().is_none_or(|drawing| drawing.is_finished()), "{kind:?} is early"))
}

fn wait_and_rearm(display: Display, context: &Context, kind: Kind) {
    let (mut subject, expect_ended) = arm(context, kind, || Subject::new(display, kind));
    let sync = subject.sync;
    if !kind.is_drawn() {
        assert!(!persist(|| sync.is_signaled()), "{kind:?}");
        assert_eq!(persist(|| sync.wait(GLANCE)), TimedOut, "{kind:?}");
    }
    persist(|| subject.fire());
    expect_soon(|time| persist(|| sync.wait(time)) == Satisfied);
    expect_ended();

    let ((), expect_ended) = arm(context, kind, || subject.rearm());
    persist(|| subject.fire());
    // This has no timeout, so it is not for a signal that a lost device may still owe.
    if kind != Kind::Raising {
        persist(|| sync.server_wait());
    }
    expect_soon(|time| holds_within(time, || persist(|| sync.is_signaled())));
    expect_ended();
    sync.destroy().unwrap();
}

fn waits_and_rearms_survive_each_failure() {
    traced!(|display, context| sweep_kinds(KINDS, |kind| wait_and_rearm(display, context, kind)));
}

fn export_fence(display: Display, context: &Context) {
    let (sync, expect_ended) = arm(context, Kind::Native, || display.native_fence());
    let fd = persist(|| sync.dup_fence());
    sync.destroy().unwrap();
    let imported = persist(|| display.import_fence(fd.try_clone().unwrap()));
    let again = persist(|| imported.dup_fence());
    imported.destroy().unwrap();
    expect_soon(|time| is_readable_within(&again, time).unwrap());
    expect_ended();
}

fn fence_export_survives_each_failure() {
    traced!(|display, context| sweep_kinds(&[Kind::Native], |_| export_fence(display, context)));
}

fn export_syncobj(display: Display, context: &Context, kind: Kind) {
    let (mut subject, expect_ended) = arm(context, kind, || Subject::new(display, kind));
    let syncobj = Syncobj::open(persist(|| subject.sync.dup_syncobj()));
    let expect_signal = |subject: &Subject| {
        assert!(kind.is_drawn() || !syncobj.signals_within(Duration::ZERO), "{kind:?}");
        persist(|| subject.fire());
        expect_soon(|time| syncobj.signals_within(time));
    };
    expect_signal(&subject);
    expect_ended();
    let ((), expect_ended) = arm(context, kind, || subject.rearm());
    expect_signal(&subject);
    expect_ended();
}

fn export_point(display: Display, context: &Context) {
    let (subject, expect_ended) = arm(context, Kind::Fence, || Subject::new(display, Kind::Fence));
    let (timeline, point) = persist(|| subject.sync.dup_timeline_point());
    let timeline = Syncobj::open(timeline);
    expect_soon(|time| timeline.reaches_within(point, time));
    expect_ended();
}

fn syncobj_export_survives_each_failure() {
    traced!(|display, context| sweep_kinds(KINDS, |kind| export_syncobj(display, context, kind)));
}

fn point_export_survives_each_failure() {
    traced!(|display, context| sweep_kinds(&[Kind::Fence], |_| export_point(display, context)));
}

fn share_event(display: Display, context: &Context) {
    let event = persist(|| display.create_event());
    let fd = persist(|| event.dup_fd());
    let copy = persist(|| display.import_event(&fd));
    assert_eq!(persist(|| copy.wait(1, GLANCE)), TimedOut);
    persist(|| event.signal(1));
    assert_eq!(persist(|| copy.value()), 1);

    let (sync, expect_ended) = arm(context, Kind::Raising, || display.signal_after_commands(event, 2));
    sync.destroy().unwrap();
    expect_soon(|time| persist(|| copy.wait(2, time)) == Satisfied);
    expect_ended();
    [event, copy].into_iter().for_each(|event| event.release().unwrap());
}

fn shared_events_survive_each_failure() {
    traced!(|display, context| sweep_kinds(&[Kind::Raising], |_| share_event(display, context)));
}

fn run_until(display: Display, deliveries: &Counter, count: usize) {
    while deliveries.get() < count {
        let prepared = persist(|| event_loop::prepare(display));
        expect_soon(|time| prepared.is_readable_within(time));
        persist(|| event_loop::dispatch(display));
    }
    assert_eq!(deliveries.get(), count);
}

fn deliver_signals(display: Display, context: &Context, kind: Kind) {
    let deliveries = leak(Counter::new());
    let (mut subject, expect_ended) = arm(context, kind, || Subject::new(display, kind));
    persist(|| deliveries.watch(subject.sync));
    persist(|| subject.fire());
    run_until(display, deliveries, 1);
    expect_ended();
    let ((), expect_ended) = arm(context, kind, || subject.rearm());
    persist(|| subject.fire());
    run_until(display, deliveries, 2);
    expect_ended();
}

/// A swap that has happened cannot be repeated, so it must succeed, and be delivered.
fn deliver_swap(surface: Surface, context: &Context) {
    let deliveries = leak(Counter::new());
    persist(|| surface.on_swap(leak(move |_| _ = deliveries.add())));
    let ((), expect_ended) = arm(context, Kind::Fence, || Ok(()));
    surface.swap().unwrap();
    run_until(surface.display, deliveries, 1);
    expect_ended();
    surface.remove_callback().unwrap();
}

fn event_delivery_survives_each_failure() {
    traced!(|display, context| {
        let surface = Surface::pbuffer(display);
        surface.bind(context);
        sweep(Scope::All, || deliver_swap(surface, context));
        sweep_kinds(KINDS, |kind| deliver_signals(display, context, kind));
    });
}

fn link_cl_event(display: Display, context: &Context, kind: Kind) {
    let (subject, expect_ended) = arm(context, kind, || Subject::new(display, kind));
    let link = || compute().platform.egl_events().unwrap().create(&compute().context, subject.sync);
    let event = link().unwrap_or_else(|error| {
        assert!(matches!(error.0, opencl_sys::CL_OUT_OF_RESOURCES | opencl_sys::CL_OUT_OF_HOST_MEMORY), "{error}");
        stop_if_lost();
        link().expect("the next call works")
    });
    assert!(kind.is_drawn() || event.status() == Ok(opencl_sys::CL_SUBMITTED), "{kind:?}");
    persist(|| subject.fire());
    expect_soon(|time| holds_within(time, || event.status() == Ok(opencl_sys::CL_COMPLETE)));
    expect_ended();
}

fn linked_cl_events_survive_each_failure() {
    const KINDS: &[Kind] = &[Kind::Fence, Kind::Imported, Kind::Watching];
    traced!(|display, context| sweep_kinds(KINDS, |kind| link_cl_event(display, context, kind)));
}

/// What a display makes once, on first need, fails only in a display that is new.
fn a_new_display_survives_each_failure_to_create() {
    expect_faults(|parent| {
        compute();
        // This keeps Mesa's renderer loaded, which is most of a round's time.
        fenceline_tests::software_display();
        tracer::start(&parent);
        let display = Display::surfaceless().unwrap();
        sweep(Scope::Creation, || {
            persist(|| sparing_threads(|| display.initialize()));
            let context = sparing_threads(|| Context::new(display)).unwrap();
            let deliveries = leak(Counter::new());
            let subjects = [Kind::Fence, Kind::Watching, Kind::Cl].map(|kind| persist(|| Subject::new(display, kind)));
            for subject in &subjects {
                persist(|| deliveries.watch(subject.sync));
                persist(|| subject.fire());
            }
            run_until(display, deliveries, subjects.len());
            // A display that could not open a device goes without what the device gives.
            if display.has_extension("EGL_ANDROID_native_fence_sync") {
                assert!(is_readable_within(persist(|| subjects[0].sync.dup_fence()), PATIENCE).unwrap());
            }
            if display.has_extension("EGL_FENCELINE_drm_syncobj") {
                let (timeline, point) = persist(|| subjects[0].sync.dup_timeline_point());
                assert!(Syncobj::open(timeline).reaches_within(point, PATIENCE));
            }
            drop((subjects, context));
            display.terminate().unwrap();
        });
    });
}

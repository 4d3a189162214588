//! What a callback may do.

use std::sync::{Barrier, Mutex, mpsc};
use std::thread;

use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, Error, SyncObject, last_error};
use fenceline_tests::event_loop::*;
use fenceline_tests::{Kind, Subject, Surface, Test, effort, resources, test, tests};

use crate::{expect_idle, idle_display, settle, sharing};

pub fn tests() -> Vec<Test> {
    let mut tests = sharing(tests![
        a_callback_may_rearm_its_sync,
        a_callback_may_destroy_its_sync_and_others_that_are_ready,
        a_callback_may_set_callbacks,
        a_callback_may_dispatch,
        a_callback_may_terminate_the_display,
        a_callback_holds_no_lock_against_other_threads,
        two_callbacks_may_destroy_each_others_sync,
        a_callback_that_always_makes_an_event_cannot_keep_dispatch_from_returning,
        an_error_within_a_callback_is_not_that_of_dispatch,
    ]);
    tests.push(test!(a_callback_may_rearm_a_sync_that_another_thread_is_still_signalling));
    tests
}

fn signalled<const N: usize>(display: Display) -> [SyncObject; N] {
    [(); N].map(|()| display.signaled_sync(EGL_SYNC_REUSABLE_KHR).unwrap())
}

pub fn a_callback_may_rearm_its_sync() {
    let display = idle_display();
    let _context = Context::new(display).unwrap();
    for kind in Kind::all() {
        let (subject, deliveries) = (Subject::new(display, kind).unwrap(), leak(Counter::new()));
        let sync = subject.sync;
        subject.fire().unwrap();
        let subject = Mutex::new(subject);
        let callback = move |_| {
            if deliveries.add() < 20 {
                let mut subject = subject.lock().unwrap();
                subject.rearm().unwrap();
                subject.fire().unwrap();
            }
        };
        on_signal(sync, leak(callback)).unwrap();
        run_until(display, || deliveries.get() >= 20);
        settle(display);
        assert_eq!(deliveries.get(), 20, "{kind:?}");
    }
}

/// On one processor, the loop often takes it from the thread that wakes it.
fn a_callback_may_rearm_a_sync_that_another_thread_is_still_signalling() {
    let (display, rounds) = (idle_display(), effort(2000, 200));
    resources::stay_on_one_cpu();
    for kind in Kind::held() {
        let (mut subject, deliveries) = (Subject::new(display, kind).unwrap(), leak(Counter::new()));
        let (sync, (told, heard)) = (subject.sync, mpsc::channel());
        let callback = move |sync: SyncObject| {
            let rearms_itself = matches!(kind, Kind::Reusable | Kind::Client);
            told.send((sync.is_signaled(), rearms_itself.then(|| sync.rearm(&[])))).unwrap();
            deliveries.add();
        };
        on_signal(sync, leak(callback)).unwrap();
        let event_loop = thread::spawn(move || run_until(display, || deliveries.get() == rounds));
        for round in 0..rounds {
            subject.fire().unwrap();
            let (status, rearmed) = heard.recv().unwrap();
            assert_eq!((status, rearmed.unwrap_or_else(|| subject.rearm())), (Ok(true), Ok(())), "{kind:?}, {round}");
        }
        event_loop.join().unwrap();
    }
}

fn a_callback_may_destroy_its_sync_and_others_that_are_ready() {
    let (display, deliveries) = (idle_display(), leak(Counter::new()));
    let syncs: [_; 3] = signalled(display);
    let callback = leak(move |_| {
        deliveries.add();
        syncs.iter().for_each(|sync| sync.destroy().unwrap());
    });
    syncs.iter().for_each(|&sync| on_signal(sync, callback).unwrap());
    dispatch(display).unwrap();
    assert_eq!(deliveries.get(), 1);
    expect_idle(display);
}

fn a_callback_may_set_callbacks() {
    let (display, successor) = (idle_display(), leak(Counter::new()));
    let [first, other] = signalled(display);
    on_signal(first, leak(move |own| [own, other].into_iter().for_each(|sync| successor.watch(sync).unwrap())))
        .unwrap();
    run_until(display, || successor.get() == 2);
    expect_idle(display);
}

fn a_callback_may_dispatch() {
    let (display, seen) = (idle_display(), leak(Mutex::new(Vec::new())));
    let record = move |tag| {
        seen.lock().unwrap().push(tag);
        dispatch(display).unwrap();
    };
    on_drm_event(display, leak(move |_, event: &[u8]| record(event[8]))).unwrap();
    for (tag, sync) in (0..).zip(signalled::<5>(display)) {
        forward(display, &drm_event(1, 32, tag)).unwrap();
        on_signal(sync, leak(move |_| record(u8::MAX))).unwrap();
    }
    dispatch(display).unwrap();
    let (signals, forwarded): (Vec<u8>, Vec<u8>) = seen.lock().unwrap().iter().partition(|&&tag| tag == u8::MAX);
    assert_eq!((signals.len(), forwarded), (5, vec![0, 1, 2, 3, 4]));
    expect_idle(display);
}

fn a_callback_may_terminate_the_display() {
    for restart in [false, true] {
        let (display, deliveries) = (idle_display(), leak(Counter::new()));
        let callback = leak(move |_| {
            deliveries.add();
            display.terminate().unwrap();
            assert_eq!(dispatch(display), Err(Error::NOT_INITIALIZED));
            if restart {
                signalled::<3>(display.initialize().unwrap());
            }
        });
        signalled::<3>(display).into_iter().for_each(|sync| on_signal(sync, callback).unwrap());
        assert_eq!(dispatch(display), Ok(()));
        assert_eq!(deliveries.get(), 1);
    }
}

fn a_callback_holds_no_lock_against_other_threads() {
    let (display, inner) = (idle_display(), leak(Counter::new()));
    let elsewhere = move |own: SyncObject| {
        own.rearm(&[]).unwrap();
        inner.watch(signalled::<1>(display)[0]).unwrap();
        forward(display, &drm_event(1, 32, 0)).unwrap();
        turn(display).unwrap();
        own.destroy().unwrap();
    };
    let callback = move |own| thread::spawn(move || elsewhere(own)).join().unwrap();
    on_signal(signalled::<1>(display)[0], leak(callback)).unwrap();
    dispatch(display).unwrap();
    assert_eq!(inner.get(), 1);
}

fn two_callbacks_may_destroy_each_others_sync() {
    let (display, both_running) = (idle_display(), leak(Barrier::new(2)));
    let syncs: [_; 2] = signalled(display);
    for (own, other) in [(syncs[0], syncs[1]), (syncs[1], syncs[0])] {
        let callback = move |_| {
            both_running.wait();
            other.destroy().unwrap();
        };
        on_signal(own, leak(callback)).unwrap();
    }
    thread::scope(|scope| {
        scope.spawn(|| dispatch(display).unwrap());
        dispatch(display).unwrap();
    });
    assert_eq!(syncs.map(SyncObject::is_signaled), [Err(Error::BAD_PARAMETER); 2]);
}

fn a_callback_that_always_makes_an_event_cannot_keep_dispatch_from_returning() {
    let display = idle_display();
    let (context, surface) = (Context::new(display).unwrap(), Surface::pbuffer(display));
    surface.bind(&context);
    let [signals, forwards, swaps] = [(); 3].map(|()| leak(Counter::new()));
    let pulse = move |sync: SyncObject| {
        signals.add();
        sync.rearm(&[]).and_then(|()| sync.signal()).unwrap();
    };
    let echo = move |display, event: &[u8]| {
        forwards.add();
        forward(display, event).unwrap();
    };
    let swap_again = move |_| {
        swaps.add();
        surface.swap().unwrap();
    };
    on_signal(signalled::<1>(display)[0], leak(pulse)).unwrap();
    on_drm_event(display, leak(echo)).and_then(|()| forward(display, &drm_event(1, 32, 0))).unwrap();
    surface.on_swap(leak(swap_again)).and_then(|()| surface.swap()).unwrap();

    // None starves the others, and what a dispatch leaves behind keeps the fd readable.
    let prepared = prepare(display).unwrap();
    while [signals, forwards, swaps].iter().any(|counter| counter.get() < 10) {
        dispatch(display).unwrap();
        assert!(prepared.is_readable_within(std::time::Duration::ZERO));
    }
    drop(context);
    display.terminate().unwrap();
}

fn an_error_within_a_callback_is_not_that_of_dispatch() {
    let display = idle_display();
    let fail = |sync: SyncObject| {
        // SAFETY: EGL checks the handles.
        let destroyed = unsafe { fenceline_client::egl().eglDestroySync(sync.display().raw(), std::ptr::null_mut()) };
        assert_eq!(destroyed, EGL_FALSE);
    };
    on_signal(signalled::<1>(display)[0], leak(fail)).unwrap();
    dispatch(display).unwrap();
    assert_eq!(last_error(), None);
}

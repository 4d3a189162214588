//! Applications that go on forever, and never look back.

use fenceline_tests::event_loop::{on_signal, prepare};
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::{Kind, Levels, Subject, effort, warm_up};

pub fn tests() -> Vec<Test> {
    let tests = tests![
        fences_that_nobody_waits_for_or_queries_do_not_pile_up,
        sync_files_that_nobody_looks_at_do_not_pile_up.on_all_sources(),
        syncs_that_never_signal_leave_nothing_when_destroyed,
        signals_that_nobody_dispatches_do_not_pile_up,
        contexts_that_come_and_go_leave_nothing,
    ];
    tests.into_iter().map(Test::shares_process).collect()
}

/// Repeats `round`, fewer times in a guest, and checks that it keeps less than the smallest block of memory.
/// `noise` is by how many bytes the heap varies all the same.
#[track_caller]
fn expect_level(rounds: usize, noise: usize, mut round: impl FnMut()) {
    let rounds = effort(rounds, rounds / 20);
    let _fds = FdLimit::new(128);
    (0..rounds / 4).for_each(|_| round());
    let before = Levels::settled();
    (0..rounds).for_each(|_| round());
    // What is in flight at the end need not be what was at the start.
    Levels { fds: before.fds + 4, syncobjs: before.syncobjs + 4, ..before }
        .with_spare_heap(16 * rounds + noise)
        .expect_again();
}

/// Draws frames, a few in flight at a time as in a swap chain, and calls `fence` after each.
#[track_caller]
fn expect_level_over_frames(frames: usize, fence: impl Fn(Display)) {
    const IN_FLIGHT: usize = 4;
    let context = Context::new(display()).unwrap();
    warm_up(&context);
    // llvmpipe keeps as many scenes as were ever in flight, and a frame may take several: have it make plenty now.
    during_draw(&context, || {
        for _ in 0..48 {
            context.clear(0);
            context.flush();
        }
    });
    let mut frame = 0;
    // Each scene holds blocks of 64 kB, or none, by what it was last used for.
    expect_level(frames, 4 << 16, || {
        if frame % IN_FLIGHT == 0 {
            context.finish();
        }
        frame += 1;
        context.clear(0);
        fence(context.display());
    });
}

fn fences_that_nobody_waits_for_or_queries_do_not_pile_up() {
    for kind in Kind::drawn() {
        expect_level_over_frames(20_000, |display| drop(Subject::new(display, kind).unwrap()));
    }
}

fn sync_files_that_nobody_looks_at_do_not_pile_up() {
    expect_level_over_frames(10_000, |display| {
        Subject::new(display, Kind::Native).unwrap().sync.dup_fence().unwrap();
    });
}

fn syncs_that_never_signal_leave_nothing_when_destroyed() {
    let display = display();
    for kind in Kind::held() {
        expect_level(10_000, 0, || on_signal(Subject::new(display, kind).unwrap().sync, &|_| ()).unwrap());
    }
    let stuck = display.create_event().unwrap();
    expect_level(10_000, 0, || {
        let sync = display.watch_event(stuck, 1).unwrap();
        on_signal(sync, &|_| ()).and_then(|()| sync.destroy()).unwrap();
    });
}

fn signals_that_nobody_dispatches_do_not_pile_up() {
    let display = display();
    prepare(display).unwrap();
    let kept = display.reusable_sync().unwrap();
    on_signal(kept, &|_| ()).unwrap();
    expect_level(100_000, 0, || {
        kept.signal().and_then(|()| kept.rearm(&[])).unwrap();
        let passing = display.signaled_sync(EGL_SYNC_FENCE).unwrap();
        on_signal(passing, &|_| ()).and_then(|()| passing.destroy()).unwrap();
    });
}

fn contexts_that_come_and_go_leave_nothing() {
    let display = display();
    let round = || {
        let context = Context::new(display).unwrap();
        context.clear(0);
        let subjects: Vec<_> = Kind::drawn().map(|kind| Subject::new(display, kind).unwrap()).collect();
        if Need::Syncobjs.is_expected() {
            subjects[0].sync.dup_timeline_point().unwrap();
        }
    };
    warm_up(&Context::new(display).unwrap());
    (0..2).for_each(|_| round());
    let before = Levels::settled();
    (0..12).for_each(|_| round());
    // Mesa's own caches grow with each context. Valgrind tells whose memory is whose.
    Levels { heap: usize::MAX, ..before }.expect_again();
}

//! Many signals, and many syncs.

use std::sync::mpsc;
use std::thread;

use fenceline_client::{Context, Display};
use fenceline_tests::event_loop::*;
use fenceline_tests::resources::{FdLimit, fd_count};
use fenceline_tests::{Kind, Need, Subject, Test, compute, test};

use crate::{expect_idle, idle_display, settle, sharing};

pub fn tests() -> Vec<Test> {
    sharing([
        test!(each_of_ten_thousand_signals_is_delivered_exactly_once),
        test!(five_thousand_watched_syncs_need_no_fds).needs(&[Need::FencesWithoutFds]),
        test!(a_watched_import_or_shared_event_costs_one_fd_at_most),
        test!(cost::a_dispatch_costs_by_what_is_ready_and_not_by_what_is_watched).needs(&[fenceline_tests::Need::X86]),
    ])
}

fn each_of_ten_thousand_signals_is_delivered_exactly_once() {
    signals_are_delivered_exactly_once(10_000);
}

/// A thread for each kind rearms and fires, at times ahead of the loop, while another destroys watched syncs.
pub fn signals_are_delivered_exactly_once(total: usize) {
    let display = idle_display();
    let (kinds, finished) = (Kind::all().count(), leak(Counter::new()));
    let rounds = total.div_ceil(kinds);
    let counters: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> =
            Kind::all().map(|kind| scope.spawn(move || fire(display, kind, rounds, finished))).collect();
        scope.spawn(|| {
            for (kind, _) in Kind::held().cycle().zip(0..rounds).take_while(|_| finished.get() < kinds) {
                let doomed = Subject::new(display, kind).unwrap();
                on_signal(doomed.sync, &|_| ()).unwrap();
                doomed.fire().unwrap();
                thread::yield_now();
            }
        });
        run_until(display, || finished.get() == kinds);
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    settle(display);
    assert!(counters.iter().all(|(_, deliveries)| deliveries.get() == rounds));
    expect_idle(display);
}

fn fire(display: Display, kind: Kind, rounds: usize, finished: &'static Counter) -> (Subject, &'static Counter) {
    let _context = kind.is_drawn().then(|| Context::new(display).unwrap());
    let mut subject = Subject::new(display, kind).unwrap();
    let ([fired, deliveries], (told, heard)) = ([(); 2].map(|()| leak(Counter::new())), mpsc::channel());
    let callback = move |_| {
        let count = deliveries.add();
        assert!(count <= fired.get(), "{kind:?}: delivery {count} has no signal");
        if count == rounds {
            finished.add();
        }
        told.send(count).unwrap();
    };
    fired.add();
    on_signal(subject.sync, leak(callback)).unwrap();
    for round in 1..=rounds {
        if round > 1 {
            fired.add();
            subject.rearm().unwrap();
        }
        subject.fire().unwrap();
        if round % 5 < 3 || round == rounds {
            while heard.recv_timeout(fenceline_tests::PATIENCE).expect("an event was lost") < round {}
        } else {
            subject.sync.wait(fenceline_client::FOREVER).unwrap();
        }
    }
    (subject, deliveries)
}

fn five_thousand_watched_syncs_need_no_fds() {
    let display = idle_display();
    let (context, _) = (Context::new(display).unwrap(), compute());
    context.prepare_long_draws();
    let _limit = FdLimit::new(64);
    for kind in [Kind::Fence, Kind::Reusable, Kind::Client, Kind::Cl] {
        if kind.is_drawn() {
            context.long_draw(std::time::Duration::from_millis(300), 0);
        }
        let deliveries = leak(Counter::new());
        let watched = |_| Subject::new(display, kind).inspect(|subject| deliveries.watch(subject.sync).unwrap());
        let subjects: Vec<_> = (0..5000).map(watched).collect::<Result<_, _>>().unwrap();
        subjects.iter().for_each(|subject| subject.fire().unwrap());
        run_until(display, || deliveries.get() >= 5000);
        settle(display);
        assert_eq!(deliveries.get(), 5000, "{kind:?}");
    }
}

fn a_watched_import_or_shared_event_costs_one_fd_at_most() {
    const SYNCS: usize = 100;
    let display = idle_display();
    for kind in Kind::held().filter(|kind| matches!(kind, Kind::Imported | Kind::Watching)) {
        let (before, deliveries) = (fd_count(), leak(Counter::new()));
        let subjects = [(); SYNCS].map(|()| Subject::new(display, kind).unwrap());
        subjects.iter().for_each(|subject| deliveries.watch(subject.sync).unwrap());
        // The test itself holds two fds for each import, and the loop has a few fds of its own.
        let allowed = before + 8 + if kind == Kind::Imported { 3 * SYNCS } else { SYNCS };
        assert!(fd_count() <= allowed, "{kind:?}: {} fds, from {before}", fd_count());
        subjects.iter().for_each(|subject| subject.fire().unwrap());
        run_until(display, || deliveries.get() == SYNCS);
    }
}

/// Only on x86-64 can a thread single-step itself.
mod cost {
    use nix::sys::signal::{SigHandler, Signal, signal};

    use super::*;

    /// Counts this thread's instructions by single-stepping, which no load on the machine disturbs.
    fn instructions(work: impl FnOnce()) -> usize {
        static STEPS: Counter = Counter::new();
        extern "C" fn step(_: libc::c_int) {
            STEPS.add();
        }
        let before = STEPS.get();
        // SAFETY: the handler only counts, and the trap flag does nothing but raise its signal.
        unsafe {
            signal(Signal::SIGTRAP, SigHandler::Handler(step)).unwrap();
            #[cfg(target_arch = "x86_64")]
            std::arch::asm!("pushfq", "or qword ptr [rsp], 0x100", "popfq");
            work();
            #[cfg(target_arch = "x86_64")]
            std::arch::asm!("pushfq", "and qword ptr [rsp], -0x101", "popfq");
        }
        STEPS.get() - before
    }

    pub fn a_dispatch_costs_by_what_is_ready_and_not_by_what_is_watched() {
        let display = idle_display();
        for kind in Kind::held() {
            let (mut probe, deliveries) = (Subject::new(display, kind).unwrap(), leak(Counter::new()));
            deliveries.watch(probe.sync).unwrap();
            let mut one_turn = || {
                let before = deliveries.get();
                probe.fire().unwrap();
                assert!(prepare(display).unwrap().is_readable_within(fenceline_tests::PATIENCE));
                let cost = instructions(|| turn(display).unwrap());
                assert_eq!(deliveries.get(), before + 1);
                probe.rearm().unwrap();
                cost
            };
            let alone = one_turn().min(one_turn());
            let crowd = [(); 300].map(|()| Subject::new(display, kind).unwrap());
            crowd.iter().for_each(|subject| deliveries.watch(subject.sync).unwrap());
            let crowded = one_turn().min(one_turn());
            // To look at a sync at all takes more than four instructions.
            assert!(alone > 0 && crowded < alone + 4 * crowd.len(), "{kind:?}: {alone} alone, {crowded} in a crowd");
        }
    }
}

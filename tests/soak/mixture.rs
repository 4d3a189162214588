//! Eight threads do everything at once, to their own syncs and to each other's.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Barrier, Mutex};
use std::thread;

use fenceline_client::Result;
use fenceline_client::fd::is_readable_within;
use fenceline_tests::event_loop::{self, Counter};
use fenceline_tests::prelude::*;
use fenceline_tests::resources::FdLimit;
use fenceline_tests::{Kind, Levels, Subject, compute, is_long_run};
use nix::sys::resource::{Resource, setrlimit};
use proptest::prelude::{Rng, RngExt};
use proptest::test_runner::{RngAlgorithm, TestRng};

pub fn tests() -> Vec<Test> {
    tests![mixed_operations_on_eight_threads_hold_every_level]
}

const THREADS: usize = 8;
const SLOTS: usize = 4;
const GLANCE: Duration = Duration::from_micros(50);

fn mixed_operations_on_eight_threads_hold_every_level() {
    let operations =
        if Need::FullSpeed.is_expected() { 1_000_000 } else { 100_000 } * if is_long_run() { 10 } else { 1 };
    let _fds = FdLimit::new(256);
    setrlimit(Resource::RLIMIT_DATA, 2 << 30, 2 << 30).unwrap();
    let levels = mix(display(), operations, PHASES);
    levels.iter().for_each(|level| eprintln!("{level:?}"));
    // Pools fill to the busiest moment so far, which a later phase may outdo, and an idle thread lingers a while.
    let Levels { fds, driver_threads, syncobjs, heap } = levels[0];
    let most = Levels {
        fds: fds + THREADS,
        driver_threads: driver_threads + 2,
        syncobjs: syncobjs + THREADS,
        heap: heap + (64 << 10),
    };
    assert!(!levels[PHASES - 1].exceed(most));
}

const PHASES: usize = 5;

/// Returns the levels after each phase, when the threads hold no sync.
pub fn mix(display: Display, operations: usize, phases: usize) -> Vec<Levels> {
    compute();
    let (pause, levels) = (Barrier::new(THREADS), Mutex::new(Vec::with_capacity(phases)));
    let shown = [const { AtomicUsize::new(0) }; THREADS * SLOTS];
    let work = |index: usize| {
        for phase in 0..phases {
            // llvmpipe keeps as many scenes as a context ever had in flight, so each phase has its own contexts.
            let context = Context::new(display).unwrap();
            let random = TestRng::from_seed(RngAlgorithm::XorShift, &[(1 + index + phase * THREADS) as u8; 16]);
            let mut worker = Worker { context, random, slots: Default::default(), shown: &shown, index };
            (0..operations.div_ceil(THREADS * phases)).for_each(|_| worker.step());
            (0..SLOTS).for_each(|slot| worker.clear(slot));
            assert_signals(Subject::new(display, Kind::Fence).unwrap().sync);
            drop(worker);
            if pause.wait().is_leader() {
                event_loop::dispatch(display).unwrap();
                levels.lock().unwrap().push(Levels::settled());
            }
            pause.wait();
        }
    };
    // The others would wait at the barrier for a thread that has failed.
    let work = |index| std::panic::catch_unwind(|| work(index)).unwrap_or_else(|_| std::process::abort());
    thread::scope(|scope| (0..THREADS).for_each(|index| _ = scope.spawn(move || work(index))));
    assert!(DELIVERIES.get() > 0);
    levels.into_inner().unwrap()
}

static DELIVERIES: Counter = Counter::new();

struct Held {
    subject: Subject,
    kind: Kind,
    fired: bool,
}

struct Worker<'a> {
    context: Context,
    random: TestRng,
    slots: [Option<Held>; SLOTS],
    /// The handle that each thread last put in each of its slots. Relaxed, as any value is a fair argument.
    shown: &'a [AtomicUsize],
    index: usize,
}

impl Worker<'_> {
    fn step(&mut self) {
        let (display, slot) = (self.context.display(), self.random.random_range(0..SLOTS));
        let Some(Held { subject, kind, fired }) = &mut self.slots[slot] else { return self.fill(slot) };
        let (sync, kind) = (subject.sync, *kind);
        match self.random.random_range(0..16) {
            0 | 1 => self.clear(slot),
            2..=5 if !*fired => *fired = subject.fire().map(|()| true).unwrap(),
            2..=5 => {
                assert_eq!(sync.wait(PATIENCE), Ok(Satisfied), "{kind:?}");
                subject.rearm().unwrap();
                *fired = kind.is_drawn();
            }
            6 if *fired && kind == Kind::Client => assert_signaled(sync),
            6 if *fired => sync.server_wait().unwrap(),
            6 => assert_eq!(sync.wait(GLANCE), Ok(TimedOut), "{kind:?}"),
            7 | 8 if !kind.is_drawn() => assert_eq!(sync.is_signaled(), Ok(*fired), "{kind:?}"),
            7 | 8 => self.context.clear(0),
            9 => DELIVERIES.watch(sync).unwrap(),
            10 => event_loop::remove_callback(sync).unwrap(),
            11 => event_loop::forward(display, &event_loop::drm_event(1, 32, 0)).unwrap(),
            12 => event_loop::prepare(display).and_then(|_| event_loop::dispatch(display)).unwrap(),
            13 => export(sync, kind, self.random.next_u32()),
            _ => self.meddle(),
        }
    }

    fn fill(&mut self, slot: usize) {
        let kind = Kind::all().cycle().nth(self.random.random_range(0..168)).unwrap();
        let subject = Subject::new(self.context.display(), kind).unwrap();
        self.shown[self.index * SLOTS + slot].store(subject.sync.raw() as usize, Ordering::Relaxed);
        self.slots[slot] = Some(Held { subject, kind, fired: kind.is_drawn() });
    }

    /// Whatever follows a sync that never signals is rightly kept, so each one is fired: at times after its end.
    fn clear(&mut self, slot: usize) {
        let Some(Held { subject, kind, fired }) = self.slots[slot].take() else { return };
        subject.sync.destroy().unwrap();
        if !fired && !matches!(kind, Kind::Reusable | Kind::Client) {
            subject.fire().unwrap();
        }
    }

    /// Looks at a sync that its owner may be rearming or destroying.
    fn meddle(&mut self) {
        let handle = self.shown[self.random.random_range(0..self.shown.len())].load(Ordering::Relaxed);
        let sync = SyncObject::from_raw(self.context.display(), handle as _);
        let result: Result<()> = match self.random.random_range(0..4) {
            0 => sync.wait(GLANCE).map(drop),
            1 => DELIVERIES.watch(sync),
            _ => sync.is_signaled().map(drop),
        };
        assert!(matches!(result, Ok(()) | Err(Error::BAD_PARAMETER)), "{result:?}");
    }
}

/// Lets the world outside EGL follow a sync.
fn export(sync: SyncObject, kind: Kind, choice: u32) {
    match (choice % 4, kind) {
        (0, _) => drop(compute().platform.egl_events().unwrap().create(&compute().context, sync).unwrap()),
        (1, _) if Need::Syncobjs.is_expected() => drop(sync.dup_syncobj().unwrap()),
        (_, Kind::Fence) if Need::Syncobjs.is_expected() => drop(sync.dup_timeline_point().unwrap()),
        (_, Kind::Native) => assert!(is_readable_within(sync.dup_fence().unwrap(), PATIENCE).unwrap()),
        (_, Kind::Imported) => drop(sync.dup_fence().unwrap()),
        (_, Kind::Raising | Kind::Watching) => {
            let event = sync.copy_event().unwrap();
            let copy = sync.display().import_event(event.dup_fd().unwrap()).unwrap();
            assert!(event.value().unwrap() <= copy.value().unwrap());
            [event, copy].into_iter().for_each(|event| event.release().unwrap());
        }
        _ => sync.label(choice as usize).unwrap(),
    }
}

//! What the driver asks of the kernel, seen from outside the process.

use fenceline_tests::prelude::*;
use fenceline_tests::resources::stay_on_one_cpu;
use fenceline_tests::tracer::{self, Call, Policy};
use fenceline_tests::{driver_info, paths};
use nix::errno::Errno;

use crate::{exports, imports};

pub fn tests() -> Vec<Test> {
    tests![
        a_thousand_rearms_reset_one_syncobj_and_make_none.needs(&[Need::Syncobjs, Need::SwSync]),
        a_signalled_status_makes_no_system_call,
        gpu_fences_work_without_syncobjs.needs(&[Need::Gpu, Need::SwSync]),
    ]
}

fn a_thousand_rearms_reset_one_syncobj_and_make_none() {
    /// An ioctl on no fd, which parts the log.
    fn mark() {
        // SAFETY: the call fails on the fd, and reads nothing.
        unsafe { libc::ioctl(-1, 0) };
    }
    let rearm = |parent: Channel| {
        let display = display();
        let _context = Context::new(display).unwrap();
        let mut gated = Gated::new(display, Kind::Imported);
        let _syncobj = gated.sync.dup_syncobj().unwrap();
        let mut by_command_then_by_fd = || {
            gated.open();
            gated.sync.rearm(&[]).unwrap();
            assert_signals(gated.sync);
            gated.rearm();
        };
        by_command_then_by_fd();
        mark();
        (0..500).for_each(|_| by_command_then_by_fd());
        mark();
        parent.send(0, &[]);
    };
    stay_on_one_cpu();
    let log = paths::scratch().join("strace");
    let strace = ["strace", "--follow-forks", "--trace=ioctl", "--output", log.to_str().unwrap()];
    let peer = Peer::spawn_under(&strace, rearm, |_| ());
    peer.receive_number();
    peer.join();

    let log = std::fs::read_to_string(log).unwrap();
    let [before, during, _] = log.split("ioctl(-1,").collect::<Vec<_>>().try_into().expect("two marks");
    assert!(before.contains("DRM_IOCTL_SYNCOBJ_CREATE"));
    assert_eq!(during.matches("DRM_IOCTL_SYNCOBJ_CREATE").count(), 0);
    assert_eq!(during.matches("DRM_IOCTL_SYNCOBJ_RESET").count(), 1000);
}

/// Counts the calls of the thread that asks, whoever's code makes them.
#[derive(Default)]
struct Count {
    thread: u64,
    calls: u32,
}

impl Policy for Count {
    fn judge(&mut self, call: &Call) -> Option<Errno> {
        self.calls += u32::from(call.thread.as_raw() as u64 == self.thread && call.number != libc::SYS_getpid);
        None
    }

    fn answer(&mut self, [thread, _]: [u64; 2]) -> u32 {
        std::mem::replace(self, Self { thread, calls: 0 }).calls
    }
}

/// libglvnd calls `getpid` in each entry point, to notice a fork. That one is left out.
fn system_calls(work: impl FnOnce()) -> u32 {
    tracer::ask([nix::unistd::gettid().as_raw() as u64, 0]);
    work();
    tracer::ask([0, 0])
}

fn a_signalled_status_makes_no_system_call() {
    let query = |channel| {
        let display = display();
        let _context = Context::new(display).unwrap();
        let gated: Vec<_> = gates().map(|gate| Gated::new(display, gate)).collect();
        gated.iter().for_each(Gated::open);
        let placed = command_types().into_iter().map(|kind| display.create_sync(kind, &[]).unwrap());
        let syncs: Vec<_> = placed.chain(gated.iter().map(|gated| gated.sync)).collect();
        syncs.iter().copied().for_each(assert_signals);

        tracer::start(&channel);
        assert_eq!(system_calls(std::thread::yield_now), 1, "the count must see a call");
        for sync in syncs {
            assert_eq!(system_calls(|| assert_signaled(sync)), 0, "type {:x?}", sync.attrib(EGL_SYNC_TYPE));
        }
    };
    tracer::trace(query, &mut Count::default());
}

/// Makes the device look to the driver like one that has no syncobjs.
struct HideSyncobjs;

impl Policy for HideSyncobjs {
    fn judge(&mut self, call: &Call) -> Option<Errno> {
        let is_syncobj_call = matches!(call.ioctl(), Some((b'd', 0xBF..=0xC5 | 0xCA..=0xCD | 0xCF)));
        (call.by_driver && is_syncobj_call).then_some(Errno::EOPNOTSUPP)
    }

    fn answer(&mut self, _: [u64; 2]) -> u32 {
        0
    }
}

fn gpu_fences_work_without_syncobjs() {
    let draw = |channel| {
        tracer::start(&channel);
        let display = display();
        let info = driver_info();
        assert_eq!((info.timeline.as_str(), info.fences.as_str()), ("memory", "host"));
        assert!(!display.has_extension("EGL_FENCELINE_drm_syncobj"));

        crate::fences::a_fence_is_pending_until_the_drawing_ends();
        crate::server_waits::later_commands_wait_for_the_sync();
        exports::the_fd_comes_at_once_and_signals_when_the_pixels_are_there();
        imports::an_exported_fd_can_be_imported();

        let context = Context::new(display).unwrap();
        let event = display.create_event().unwrap();
        let drawing = context.watched_draw(Duration::from_millis(100), DRAWN);
        display.signal_after_commands(event, 1).unwrap();
        assert_eq!(event.wait(1, PATIENCE), Ok(Satisfied));
        assert!(drawing.is_finished());
    };
    stay_on_one_cpu();
    tracer::trace(draw, &mut HideSyncobjs);
}

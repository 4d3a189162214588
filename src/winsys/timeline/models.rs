//! Races on a timeline in this process's memory. loom cannot see into the kernel, or a shared page.

use std::sync::Arc;

use loom::thread::spawn;

use super::Timeline;
use crate::pipe::{Callback, FenceRef, Interrupt, Position, SwFence, Timeline as _, Waited};
use crate::util::fault::Fault;
use crate::util::model::{Counter, check};
use crate::util::time::Deadline;

fn point(timeline: &Timeline, value: u64, work: Option<&FenceRef>) -> FenceRef {
    timeline.point(Position::first_lap(value), work.cloned())
}

fn finish_elsewhere(work: FenceRef) -> loom::thread::JoinHandle<()> {
    spawn(move || work.downcast::<SwFence>().unwrap().signal_and_unlock(|| ()))
}

#[test]
fn a_signal_wakes_a_waiter_after_it_has_run_the_callbacks() {
    check(|| {
        let (timeline, runs) = (Arc::new(Timeline::new(None).unwrap()), Counter::default());
        let (fence, theirs) = (point(&timeline, 2, None), Arc::clone(&timeline));
        let signaller = spawn(move || [1, 3].map(|value| theirs.signal(value).unwrap()));
        fence.add_callback(&Callback::new(runs.adder(), 0), None).unwrap();
        assert_eq!(fence.wait(Deadline::NEVER, None), Ok(Waited::Signalled));
        assert_eq!(runs.get(), 1);
        signaller.join().unwrap();
    });
}

#[test]
fn work_that_ends_while_its_raise_is_committed_still_wakes_a_waiter() {
    check(|| {
        let (timeline, work) = (Timeline::new(None).unwrap(), FenceRef::new(SwFence::default()));
        let (fence, renderer) = (point(&timeline, 1, Some(&work)), finish_elsewhere(work));
        fence.commit().unwrap();
        assert_eq!(fence.wait(Deadline::NEVER, None), Ok(Waited::Signalled));
        renderer.join().unwrap();
    });
}

#[test]
fn raises_that_end_in_any_order_never_lower_the_value() {
    check(|| {
        let timeline = Timeline::new(None).unwrap();
        let renderers = [1, 2].map(|value| {
            let work = FenceRef::new(SwFence::default());
            point(&timeline, value, Some(&work)).commit().unwrap();
            finish_elsewhere(work)
        });
        renderers.into_iter().for_each(|renderer| renderer.join().unwrap());
        assert_eq!(timeline.query().unwrap().value, 2);
    });
}

#[test]
fn an_interrupt_ends_a_wait_for_a_value_that_never_comes() {
    check(|| {
        let (timeline, interrupt) = (Timeline::new(None).unwrap(), Arc::new(Interrupt::default()));
        let theirs = Arc::clone(&interrupt);
        let terminator = spawn(move || theirs.raise());
        assert_eq!(point(&timeline, 1, None).wait(Deadline::NEVER, Some(&interrupt)), Err(Fault::Terminated));
        terminator.join().unwrap();
    });
}

//! Races in the hand-over of a held context between its caller and its worker.

use std::sync::Arc;

use loom::sync::atomic::AtomicU32;
use loom::sync::atomic::Ordering::Relaxed;

use super::names::ANY_TARGET;
use super::queue::{Bind, Queue, Step};
use crate::pipe::{FenceRef, SwFence};
use crate::util::model::{Counter, check};
use crate::util::time::Deadline;

/// Counts the threads that have it bound, and how often two had. It orders nothing.
#[derive(Default)]
struct Context {
    threads: AtomicU32,
    clashes: Counter,
}

impl Bind for Context {
    fn bind(&self) {
        (self.threads.fetch_add(1, Relaxed) != 0).then(|| self.clashes.add());
    }

    fn unbind(&self) {
        self.threads.fetch_sub(1, Relaxed);
    }
}

/// A context that is held for the fence, by a caller that had it bound.
fn held() -> (Arc<Queue<Context>>, FenceRef) {
    let (queue, fence) = (Queue::new(Context::default()), FenceRef::new(SwFence::default()));
    let theirs = fence.clone();
    queue.context.bind();
    let loan =
        queue.begin(Step::Wait(Box::new(move |replay| _ = theirs.wait(Deadline::NEVER, Some(replay.interrupt())))));
    queue.context.unbind();
    drop(loan.unwrap());
    (queue, fence)
}

fn signal(fence: &FenceRef) {
    fence.downcast::<SwFence>().unwrap().signal_and_unlock(|| ());
}

fn record(queue: &Queue<Context>, calls: &Counter) -> bool {
    let calls = calls.clone();
    queue.record(&mut std::iter::once(Step::Call(Box::new(move || calls.add()))), 0, &[ANY_TARGET])
}

/// What a blocked call does.
fn resume(queue: &Queue<Context>) {
    queue.wait(None);
    queue.context.bind();
    assert_eq!(queue.context.clashes.get(), 0);
}

#[test]
fn a_call_that_races_with_the_end_of_a_hold_is_either_replayed_or_refused() {
    check(|| {
        let ((queue, fence), calls) = (held(), Counter::default());
        assert!(record(&queue, &calls));
        assert_eq!(calls.get(), 0);
        signal(&fence);
        let expected = 1 + u32::from(record(&queue, &calls));
        resume(&queue);
        assert_eq!(calls.get(), expected);
        queue.cancel();
    });
}

#[test]
fn the_caller_and_the_worker_never_have_the_context_at_once() {
    check(|| {
        let ((queue, fence), calls) = (held(), Counter::default());
        record(&queue, &calls);
        signal(&fence);
        if let Some(_loan) = queue.borrow() {
            queue.context.bind();
            queue.context.unbind();
        } else {
            assert_eq!(calls.get(), 1, "a loan is refused only once the hold has ended");
        }
        resume(&queue);
        assert_eq!(calls.get(), 1);
        queue.cancel();
    });
}

#[test]
fn a_name_is_free_only_once_its_call_has_run_and_the_context_is_unbound() {
    check(|| {
        let ((queue, fence), calls) = (held(), Counter::default());
        record(&queue, &calls);
        signal(&fence);
        queue.wait(Some(ANY_TARGET));
        assert_eq!((calls.get(), queue.context.threads.load(Relaxed)), (1, 0));
        queue.cancel();
    });
}

#[test]
fn cancelling_ends_a_hold_and_runs_nothing_behind_its_wait() {
    check(|| {
        let ((queue, _fence), calls) = (held(), Counter::default());
        record(&queue, &calls);
        queue.cancel();
        resume(&queue);
        assert_eq!(calls.get(), 0);
    });
}

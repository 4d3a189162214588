//! Races between a context's queue, its worker and the application, over frames that end when the model says so.

use loom::thread::spawn;

use super::queue::{HostFence, Queue};
use crate::pipe::{Callback, FenceRef, SwFence, Waited};
use crate::util::fault::{Fault, Result};
use crate::util::model::{Counter, check};
use crate::util::time::Deadline;

impl HostFence for FenceRef {
    fn wait(&self, timeout: u64) -> Result<bool> {
        if timeout == 0 { self.is_signalled() } else { Ok(self.wait(Deadline::NEVER, None)? == Waited::Signalled) }
    }
}

fn frame() -> FenceRef {
    FenceRef::new(SwFence::default())
}

fn finish(frame: &FenceRef) {
    frame.downcast::<SwFence>().unwrap().signal_and_unlock(|| ());
}

#[test]
fn a_callback_runs_once_and_before_its_point_is_reported_whoever_retires_it() {
    check(|| {
        let (queue, frame, runs) = (Queue::new(true), frame(), Counter::default());
        let point = queue.push(frame.clone(), false);
        queue.add_callback(point, &Callback::new(runs.adder(), 0)).unwrap();
        finish(&frame);
        assert_eq!((queue.wait(point, 0), runs.get()), (Ok(true), 1));
        queue.close();
        assert_eq!(runs.get(), 1);
    });
}

#[test]
fn a_callback_that_is_added_as_the_worker_falls_idle_still_runs() {
    check(|| {
        let queue = Queue::new(true);
        for _ in 0..2 {
            let (frame, told) = (frame(), self::frame());
            let (point, theirs) = (queue.push(frame.clone(), false), told.clone());
            finish(&frame);
            queue.add_callback(point, &Callback::new(std::sync::Arc::new(move || finish(&theirs)), 0)).unwrap();
            assert_eq!(told.wait(Deadline::NEVER, None), Ok(Waited::Signalled));
        }
        queue.close();
    });
}

#[test]
fn a_fence_that_nobody_holds_is_kept_for_its_callback() {
    check(|| {
        let (queue, frame, runs) = (Queue::new(false), frame(), Counter::default());
        let point = queue.push(frame.clone(), false);
        queue.add_callback(point, &Callback::new(runs.adder(), 0)).unwrap();
        queue.forget(point);
        finish(&frame);
        queue.close();
        assert_eq!(runs.get(), 1);
    });
}

#[test]
fn closing_gives_every_signal_that_is_owed_and_refuses_new_debts() {
    check(|| {
        let (queue, frame, runs) = (Queue::new(true), frame(), Counter::default());
        let (point, theirs, callback) =
            (queue.push(frame.clone(), false), queue.clone(), Callback::new(runs.adder(), 0));
        finish(&frame);
        let exporter = spawn(move || theirs.add_callback(point, &callback));
        queue.close();
        let runs_at_close = runs.get();
        assert!(matches!((exporter.join().unwrap(), runs_at_close), (Ok(()), 1) | (Err(Fault::Terminated), 0)));
    });
}

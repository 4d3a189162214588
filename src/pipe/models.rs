//! Races against the rules for callbacks.

use std::sync::Arc;

use loom::thread::spawn;

use super::*;
use crate::util::fault::Fault;
use crate::util::model::{Counter, check};
use crate::util::time::Deadline;

fn signal(fence: &FenceRef) {
    fence.downcast::<SwFence>().unwrap().signal_and_unlock(|| ());
}

fn signal_elsewhere(fence: &FenceRef) -> loom::thread::JoinHandle<()> {
    let fence = fence.clone();
    spawn(move || signal(&fence))
}

#[test]
fn a_callback_that_is_added_while_the_fence_signals_runs_once_and_before_the_signal_is_seen() {
    check(|| {
        let (fence, runs) = (FenceRef::new(SwFence::default()), Counter::default());
        let signaller = signal_elsewhere(&fence);
        fence.add_callback(&Callback::new(runs.adder(), 0), None).unwrap();
        assert_eq!(fence.wait(Deadline::NEVER, None), Ok(Waited::Signalled));
        assert_eq!(runs.get(), 1);
        signaller.join().unwrap();
        assert_eq!(runs.get(), 1);
    });
}

#[test]
fn a_callback_has_either_run_or_never_will_once_it_is_removed() {
    check(|| {
        let parts = [(); 2].map(|()| FenceRef::new(SwFence::default()));
        let (pair, runs) = (Pair::of(parts.clone()), Counter::default());
        let callback = Callback::new(runs.adder(), 0);
        pair.add_callback(&callback, None).unwrap();
        let signallers = parts.each_ref().map(signal_elsewhere);
        let expected = u32::from(!pair.remove_callback(&callback));
        assert_eq!(runs.get(), expected);
        signallers.into_iter().for_each(|signaller| signaller.join().unwrap());
        assert_eq!(runs.get(), expected);
    });
}

#[test]
fn a_pair_runs_its_callback_once_and_only_after_both_parts() {
    check(|| {
        let parts = [(); 2].map(|()| FenceRef::new(SwFence::default()));
        let (pair, runs) = (Pair::of(parts.clone()), Counter::default());
        let signaller = signal_elsewhere(&parts[1]);
        pair.add_callback(&Callback::new(runs.adder(), 0), None).unwrap();
        assert_eq!(runs.get(), 0);
        signal(&parts[0]);
        assert!(!pair.is_signalled().unwrap() || runs.get() == 1);
        signaller.join().unwrap();
        assert_eq!(runs.get(), 1);
    });
}

#[test]
fn an_interrupt_ends_a_wait_by_callback_and_leaves_no_callback() {
    check(|| {
        let (fence, interrupt) = (FenceRef::new(SwFence::default()), Arc::new(Interrupt::default()));
        let theirs = Arc::clone(&interrupt);
        let terminator = spawn(move || theirs.raise());
        assert_eq!(wait_by_callback(&fence, Deadline::NEVER, Some(&interrupt)), Err(Fault::Terminated));
        assert!(!fence.downcast::<SwFence>().unwrap().has_callbacks());
        terminator.join().unwrap();
    });
}

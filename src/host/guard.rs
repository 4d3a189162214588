//! Keeps unwinding from crossing between C and the driver, in either direction.
//!
//! `pthread_cancel` unwinds its thread from the next cancellation point: `close`, `write`, a sleep, a wait of Mesa's,
//! or anything in a callback. The process aborts if that meets a frame which catches panics.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};

const PTHREAD_CANCEL_DISABLE: c_int = 1;

unsafe extern "C-unwind" {
    safe fn pthread_setcancelstate(state: c_int, before: &mut c_int) -> c_int;
    /// No frame of the driver's above the caller may catch panics or have anything to drop.
    pub fn pthread_testcancel();
}

/// For a call that can reach no cancellation point outside a [`guard`].
pub fn catch<T>(on_panic: T, call: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(on_panic)
}

/// Catches a panic, and leaves a cancellation pending until after the call.
pub fn guard<T>(on_panic: T, call: impl FnOnce() -> T) -> T {
    let mut before = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut before);
    let result = catch(on_panic, call);
    pthread_setcancelstate(before, &mut 0);
    result
}

//! A forked child shares its parent's DRM files, and with them the GPU's context, until it starts a driver of its own.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fenceline_tests::gpu::{self, Driver};
use fenceline_tests::prelude::*;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork};

use crate::frames::whole_frame;

pub fn tests() -> Vec<Test> {
    tests![
        children_that_terminate_and_initialise_each_draw_their_own_pixels
            .on_drivers(&[Driver::Virgl])
            .also_on_mesa()
            // Mesa's `eglTerminate` waits for the cache's thread, which a child does not have.
            .env("MESA_SHADER_CACHE_DISABLE", "true")
    ]
}

fn spawn(life: impl FnOnce()) -> Pid {
    // SAFETY: glibc keeps malloc and stdio usable in a child, and whether the driver is so is what is tested.
    match unsafe { fork() }.unwrap() {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            let failed = catch_unwind(AssertUnwindSafe(life)).is_err();
            // SAFETY: it takes no pointers.
            unsafe { libc::_exit(failed.into()) }
        }
    }
}

/// Draws in step with the other child, so that neither is done before the other has begun.
fn draw_beside(mut other: UnixStream, display: Display, color: u32) {
    other.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut meet = || other.write_all(&[0]).and_then(|()| other.read_exact(&mut [0])).expect("the other child lives");
    display.terminate().unwrap();
    let context = Context::new(display.initialize().unwrap()).unwrap();
    meet();
    whole_frame(&context, EGL_SYNC_FENCE);
    meet();
    context.clear(color);
    context.finish();
    meet();
    let wrong = context.pixels().into_iter().find(|&pixel| pixel != color);
    meet();
    assert_eq!(wrong, None, "a pixel is not {color:#x}");
}

fn children_that_terminate_and_initialise_each_draw_their_own_pixels() {
    let display = gpu::display();
    let (first, second) = UnixStream::pair().unwrap();
    let children = [(first, 0xff00_00ff), (second, 0xffff_0000)];
    for child in children.map(|(socket, color)| spawn(|| draw_beside(socket, display, color))) {
        assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0)));
    }
    let context = Context::new(display).unwrap();
    whole_frame(&context, EGL_SYNC_FENCE);
    assert!(context.pixels().iter().all(|&pixel| pixel == DRAWN), "the parent's driver is unharmed");
}

//! From GL to CL and back, frame after frame.

use std::process::Command;

use fenceline_client::opencl::Argument;
use fenceline_client::tokens::*;
use fenceline_client::{Context, Waited};
use fenceline_tests::{CProgram, Levels, Machine, PATIENCE, Test, compute, display, effort, output_of, test, warm_up};
use opencl_sys::CL_COMPLETE;

use crate::on_each;

const EXAMPLE: CProgram =
    CProgram { source: "examples/gl-cl-gl.c", flags: &[], packages: &["egl", "glesv2", "OpenCL"] };

pub fn tests() -> Vec<Test> {
    vec![
        on_each(
            test!(ten_thousand_round_trips_hold_memory_and_fds_level).shares_process().usually_on(&[Machine::Host]),
        ),
        on_each(test!(the_example_gets_every_pixel_right).builds(EXAMPLE).usually_on(&[Machine::Host])),
    ]
}

fn ten_thousand_round_trips_hold_memory_and_fds_level() {
    const COUNT: &str = "kernel void count(global uint *runs) { if (get_global_id(0) == 0) runs[0]++; }";
    const WARM_UP: u32 = 500;
    let (display, cl) = (display(), compute());
    let (context, queue, events) = (Context::new(display).unwrap(), cl.queue(), cl.platform.egl_events().unwrap());
    let (mut kernel, runs) = (cl.context.kernel(COUNT, "count").unwrap(), cl.context.buffer(&[0]).unwrap());
    let drawn = display.signaled_sync(EGL_SYNC_FENCE).unwrap();
    let computed = display.create_sync(EGL_SYNC_CL_EVENT, &[]).unwrap();

    // rusticl 22.3 compiles a kernel again for each launch.
    let kernel_every = if cl.is_rusticl() { effort(1, 100) } else { 1 };
    let mut round = |number: u32| {
        context.clear(number);
        drawn.rearm(&[]).unwrap();
        let ready = events.create(&cl.context, drawn).unwrap();
        let done = match number % kernel_every {
            // SAFETY: the kernel touches the one word that `runs` holds.
            0 => unsafe { queue.run(&mut kernel, &[Argument::Buffer(&runs)], 1, &[&ready]) }.unwrap(),
            _ => queue.marker(&[&ready]).unwrap(),
        };
        computed.rearm(&[done.attrib()]).unwrap();
        computed.server_wait().unwrap();
        assert_eq!(computed.wait(PATIENCE), Ok(Waited::Satisfied));
        assert_eq!((drawn.is_signaled(), done.status()), (Ok(true), Ok(CL_COMPLETE)), "round {number}");
    };
    warm_up(&context);
    (0..WARM_UP).for_each(&mut round);
    let before = Levels::now();
    (WARM_UP..10_000).for_each(&mut round);
    // The smallest block that malloc gives, lost in each round, would come to 300 kB.
    before.with_spare_heap(150_000).expect_again();
    assert_eq!(queue.read(&runs), Ok([10_000 / kernel_every]));
}

fn the_example_gets_every_pixel_right() {
    let rounds = effort("100", "10");
    let output = output_of(Command::new(EXAMPLE.path()).arg(rounds));
    assert_eq!(output, format!("{rounds} rounds from GL to CL to GL, every pixel right\n"));
}

//! What a hold costs, and what it saves.

use std::time::{Duration, Instant};

use fenceline_client::tokens::*;
use fenceline_client::{Context, SyncObject, gl};

use crate::calls::*;
use crate::ratios::{Rounds, Row};
use crate::vendors::{Vendor, Vendors};
use crate::work::{Work, repeat};
use crate::worker::Worker;
use crate::{Options, Result};

const WAIT: Duration = Duration::from_millis(100);

/// Each title, with what `gl-cl-gl.c` is to time.
const PIPELINE: [(&str, &str); 2] = [
    ("A frame from GL to CL to GL, against glFinish and clFinish", "all"),
    ("Caller's time for that frame from GL to CL to GL", "queueing"),
];

pub fn server_wait(sync: SyncObject) {
    sync.server_wait().expect("a context is current");
}

/// About the cheapest call that GL has.
pub fn gl_calls<'a>() -> Work<'a> {
    let clear_color = gl().glClearColor.expect("every GL has it");
    // SAFETY: it takes no pointers.
    repeat(move || unsafe { clear_color(0.0, 0.0, 0.0, 1.0) })
}

pub fn recorded_calls(context: &Context) -> Work<'_> {
    let mut calls = gl_calls();
    Box::new(move |times| {
        let sync = create(context.display(), EGL_SYNC_REUSABLE_KHR);
        server_wait(sync);
        let time = calls(times);
        set_status(sync, EGL_SIGNALED);
        context.finish();
        destroy(sync);
        time
    })
}

pub fn gl_calls_after_a_hold(context: &Context) -> Work<'_> {
    recorded_calls(context)(1);
    gl_calls()
}

/// The time to `wait` for a sync that another thread signals after [`WAIT`], and then to clear, fence and flush.
pub fn frame_after(context: &Context, wait: fn(SyncObject)) -> Work<'_> {
    let frame = move || {
        let sync = create(context.display(), EGL_SYNC_REUSABLE_KHR);
        let signaller = std::thread::spawn(move || {
            std::thread::sleep(WAIT);
            set_status(sync, EGL_SIGNALED);
        });
        let start = Instant::now();
        wait(sync);
        context.clear(0xFF00_00FF);
        let fence = create(context.display(), EGL_SYNC_FENCE);
        context.flush();
        let time = start.elapsed();
        signaller.join().expect("no failed call");
        context.finish();
        [sync, fence].into_iter().for_each(destroy);
        time
    };
    Box::new(move |times| (0..times).map(|_| frame()).sum())
}

/// The example's frames on Fenceline, against the same stages on Mesa with `glFinish` and `clFinish` between them.
pub fn measure_pipeline(vendors: &Vendors, options: &Options) -> Result<Vec<Row>> {
    let start = |vendor, timed| -> Result<Worker> {
        let mut command = vendors.command(vendor, &options.gl_cl_gl);
        // rusticl 22.3 compiles a kernel again for each launch, which would hide all else.
        command.env("OCL_ICD_VENDORS", "pocl.icd");
        match vendor {
            Vendor::Fenceline => command.args(["syncs", timed]).env("OPENCL_LAYERS", options.library.canonicalize()?),
            _ => command.args(["finish", timed]),
        };
        Ok(Worker::spawn(&mut command)?.ok_or("the pipeline does not start")?)
    };
    let mut rows = Vec::new();
    for (title, timed) in PIPELINE.into_iter().filter(|(title, _)| title.contains(&options.only)) {
        if !matches!(std::env::var("FENCELINE_TEST_MACHINE").as_deref(), Ok("host") | Err(_)) {
            eprintln!("not measured, since OpenCL is too slow in a guest: {title}");
            continue;
        }
        let mut rounds = Rounds::default();
        for _ in 0..options.sets {
            let sides = [Vendor::Mesa, Vendor::Fenceline, Vendor::Mesa];
            let mut workers = sides.iter().map(|&side| start(side, timed)).collect::<Result<Vec<_>>>()?;
            for _ in 0..crate::ratios::PAIRS_IN_A_SET {
                rounds.play(workers.len(), |side| workers[side].turn())?;
            }
        }
        rows.push(rounds.into_row(title));
    }
    Ok(rows)
}

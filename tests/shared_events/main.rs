//! Shared events, the ANGLE sync type, and the export of syncobjs.

#![allow(unsafe_code, reason = "some calls need arguments that the safe layer cannot express")]

mod bad_input;
mod drawing;
mod libdrm;
mod pending_points;
mod processes;
mod references;
mod syncobjs;
mod targets;
mod values;

use fenceline_tests::prelude::*;
use fenceline_tests::shared_page;

const ANGLE: EGLenum = EGL_SYNC_METAL_SHARED_EVENT_ANGLE;
const WATCH: (EGLenum, EGLAttrib) = (EGL_SYNC_CONDITION, EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE as EGLAttrib);

/// A new event of each form that this machine has: the driver's own, and shared memory where that is another.
fn each_event(display: Display) -> impl Iterator<Item = SharedEvent> {
    let forms = if Need::NoSyncobjs.is_expected() { &["own"][..] } else { &["own", "shared memory"] };
    forms.iter().map(move |&form| {
        eprintln!("event: {form}");
        if form == "own" { display.create_event() } else { display.import_event(shared_page::timeline(0)) }.unwrap()
    })
}

fn main() -> std::process::ExitCode {
    let modules = [
        values::tests,
        references::tests,
        targets::tests,
        drawing::tests,
        processes::tests,
        syncobjs::tests,
        pending_points::tests,
        bad_input::tests,
    ];
    fenceline_tests::run(modules.into_iter().flat_map(|tests| tests()))
}

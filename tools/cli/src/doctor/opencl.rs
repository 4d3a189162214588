//! The OpenCL platforms, and events in both directions on each.

use std::env;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, ensure};
use fenceline_client::opencl::{self, Context, Platform};
use fenceline_client::tokens::{EGL_CL_EVENT_HANDLE, EGL_SYNC_CL_EVENT};
use fenceline_client::{FOREVER, Waited};

use super::displays::Session;
use super::prober::Prober;
use super::question::Question;
use super::report::{Check, Status};
use crate::launch::LAYERS_VARIABLE;
use crate::libraries::Libraries;
use crate::manifest::{Vendor, search};
use crate::text::unicode;

const INTO_EGL: &str = "EGL_KHR_cl_event2";
const INTO_CL: &str = "cl_khr_egl_event";

/// Lists the platforms, and tries each one that has a device if Fenceline `serves` EGL.
pub fn examine(prober: &mut Prober, serves: bool) -> Vec<Check> {
    let platforms: Vec<Check> = prober.ask(&Question::OpenClPlatforms).unwrap_or_else(|cause| {
        vec![Check::warning("platforms", format!("listing them, {cause}"), "find the faulty driver with clinfo")]
    });
    let mut checks = Vec::new();
    for (index, platform) in platforms.into_iter().enumerate() {
        let (name, usable) = (platform.name.clone(), platform.status == Status::Ok);
        checks.push(platform);
        if usable && serves {
            for (extension, question) in
                [(INTO_EGL, Question::ClEventInEgl(index)), (INTO_CL, Question::EglSyncInCl(index))]
            {
                let check = prober.check(extension, &question, Status::Failed);
                checks.push(Check { name: format!("{extension} on {name}"), ..check });
            }
        }
    }
    checks
}

pub fn platforms() -> Vec<Check> {
    let off = |cause, remedy| vec![Check::off("platforms", cause, remedy)];
    match opencl::platforms() {
        Err(_) => off("libOpenCL.so.1 does not load", "install ocl-icd (ocl-icd-libopencl1 on Debian)"),
        Ok(all) if all.is_empty() => {
            off("there is none", "install a driver (pocl-opencl-icd or mesa-opencl-icd on Debian)")
        }
        Ok(all) => all.into_iter().map(describe).collect(),
    }
}

fn describe(platform: Platform) -> Check {
    let name = &platform.name().unwrap_or_else(|_| "a platform with no name".to_owned());
    let devices: Vec<String> = platform.devices().into_iter().filter_map(|device| device.name().ok()).collect();
    match (devices.is_empty(), name.as_str()) {
        (true, "rusticl") => Check::off(name, "it has no device", "name its drivers, as in RUSTICL_ENABLE=llvmpipe"),
        (true, _) => Check::off(name, "it has no device", "none is needed, unless this machine has a device for it"),
        (false, _) => Check::ok(name, devices.join(", ")),
    }
}

/// An OpenCL driver that cannot make a context is no fault of Fenceline's, so that gives a warning.
fn on_platform(index: usize, name: &str, trial: impl FnOnce(Platform, &Context) -> Check) -> Result<Check> {
    let platform =
        *opencl::platforms().map_err(|error| anyhow!("{error}"))?.get(index).context("the platform is gone")?;
    Ok(match platform.devices().first().context("the device is gone")?.context() {
        Ok(context) => trial(platform, &context),
        Err(error) => Check::warning(name, format!("not tried, as clCreateContext gave {error}"), "see clinfo"),
    })
}

pub fn cl_event_in_egl(session: &Session, index: usize) -> Result<Check> {
    let trial = |context: &Context| {
        let event = context.user_event()?;
        let sync = session.display.create_sync_64(EGL_SYNC_CL_EVENT, &[(EGL_CL_EVENT_HANDLE, event.raw() as isize)]);
        let sync = sync.context("eglCreateSync64KHR")?;
        ensure!(sync.wait(Duration::ZERO)? == Waited::TimedOut, "the sync signalled before its event");
        event.complete()?;
        ensure!(sync.wait(FOREVER)? == Waited::Satisfied, "the sync did not signal");
        sync.destroy()?;
        Ok("an OpenCL event signalled a sync")
    };
    on_platform(index, INTO_EGL, |_, context| Check::tried(INTO_EGL, trial(context)))
}

pub fn egl_sync_in_cl(session: &Session, index: usize) -> Result<Check> {
    let trial = |platform: Platform, context: &Context| {
        let (events, sync) =
            (platform.egl_events().context("its function is missing")?, session.display.reusable_sync()?);
        let event = events.create(context, sync).context("clCreateEventFromEGLSyncKHR")?;
        ensure!(event.status()? > opencl_sys::CL_COMPLETE, "the event ended before its sync");
        sync.signal()?;
        event.wait()?;
        sync.destroy()?;
        Ok("a sync completed an OpenCL event")
    };
    on_platform(index, INTO_CL, |platform, context| {
        let listed = platform.extensions().is_ok_and(|all| all.iter().any(|name| name == INTO_CL));
        if listed { Check::tried(INTO_CL, trial(platform, context)) } else { why_no_layer() }
    })
}

fn why_no_layer() -> Check {
    let layers = env::var_os(LAYERS_VARIABLE).unwrap_or_default();
    if search::split(&layers).any(|layer| Vendor::of(layer.as_ref()) == Vendor::Front) {
        let remedy = "name the very library that the manifest names, and use ocl-icd 2.3 or later";
        return Check::off(INTO_CL, format!("the layer in {LAYERS_VARIABLE} is not active"), remedy);
    }
    let library = Libraries::find().map_or("libEGL_fenceline.so.0".to_owned(), |libraries| unicode(libraries.front));
    Check::off(INTO_CL, "Fenceline's OpenCL layer is not loaded", format!("set {LAYERS_VARIABLE}={library}"))
}

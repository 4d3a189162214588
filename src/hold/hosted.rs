//! Mesa's EGL calls, where they meet a held context. The closure `mesa` makes the application's call.

use std::sync::Arc;

use super::binding::Surfaces;
use super::context::{self, HAS_HELD, Hold, finish};
use super::destroyed::Destroyed;
use super::groups;
use super::names::{ANY_TARGET, Kind};
use super::sharing::put_off;
use crate::host;

/// Why a call about a held context failed, where Mesa cannot know.
pub enum Refusal {
    ContextIsDestroyed,
    SurfaceIsDestroyed,
    ImageIsDestroyed,
    IsCurrentElsewhere,
}

fn is_current(hold: &Arc<Hold>) -> bool {
    context::current().is_some_and(|current| Arc::ptr_eq(&current, hold))
}

/// Whether another thread has that context or one of those surfaces current, though Mesa has them free.
fn keeps_from_this_thread(hold: &Arc<Hold>, context: usize, surfaces: Surfaces) -> bool {
    let theirs = hold.life.lock().surfaces;
    let has_surface = |theirs: Surfaces| surfaces.iter().any(|surface| *surface != 0 && theirs.contains(surface));
    theirs.is_some_and(|theirs| hold.queue.context.context == context || has_surface(theirs)) && !is_current(hold)
}

/// `eglMakeCurrent` and `eglReleaseThread`. `mesa` says whether it succeeded.
pub fn make_current(next: usize, surfaces: Surfaces, mesa: impl FnOnce() -> bool) -> Result<bool, Refusal> {
    const CALL: &str = "eglMakeCurrent";
    if !HAS_HELD.get() {
        return Ok(mesa());
    }
    let new = context::find(next);
    if new.as_ref().is_some_and(|new| new.life.lock().is_destroyed) {
        return Err(Refusal::ContextIsDestroyed);
    } else if surfaces.into_iter().any(Destroyed::contains) {
        return Err(Refusal::SurfaceIsDestroyed);
    } else if context::all().iter().any(|hold| keeps_from_this_thread(hold, next, surfaces)) {
        return Err(Refusal::IsCurrentElsewhere);
    }
    // The flush in this call hands an EGLImage on by implicit sync, so it must not return before that drawing.
    match context::current() {
        Some(old) if old.queue.context.stays_bound.is_some() => finish(CALL),
        Some(old) if old.has_images.get() && old.queue.names(ANY_TARGET) => old.block(&|| CALL, Some(ANY_TARGET)),
        _ => {}
    }
    for other in context::all().iter().filter(|other| other.queue.context.context != next) {
        let names = surfaces.map(|surface| (Kind::Surface, surface));
        names.into_iter().filter(|name| other.queue.names(*name)).for_each(|name| other.block(&|| CALL, Some(name)));
    }

    let loan = new.as_ref().and_then(|new| new.queue.borrow());
    if !mesa() {
        context::current().inspect(|old| context::set_table(old.life.lock().table));
        return Ok(false);
    }
    let old = context::take_current();
    match (&new, loan) {
        (Some(new), Some(loan)) => new.park(loan, surfaces),
        _ if next == 0 && old.is_some() => context::set_table(0),
        _ => {}
    }
    if let Some(old) = old {
        old.let_go(is_current(&old));
    }
    Ok(true)
}

/// `eglDestroyContext`.
pub fn destroy_context(handle: usize, mesa: impl FnOnce() -> bool) -> Result<bool, Refusal> {
    let Some(hold) = context::find(handle) else {
        // One that is current can still delete what its siblings use.
        if host::current().is_none_or(|(_, current)| current != handle) {
            groups::forget(handle);
        }
        return Ok(mesa());
    };
    let mut life = hold.life.lock();
    if std::mem::replace(&mut life.is_destroyed, true) {
        return Err(Refusal::ContextIsDestroyed);
    }
    let is_current = life.surfaces.is_some();
    drop(life);
    if !is_current {
        hold.destroy();
    }
    Ok(true)
}

/// `eglDestroySurface`.
pub fn destroy_surface(surface: usize, mesa: impl FnOnce() -> bool) -> Result<bool, Refusal> {
    if HAS_HELD.get() && Destroyed::contains(surface) {
        return Err(Refusal::SurfaceIsDestroyed);
    }
    let holds = context::all();
    for hold in holds.iter().filter(|hold| surface != 0 && hold.queue.context.stays_bound.is_none()) {
        let mut life = hold.life.lock();
        if life.surfaces.is_some_and(|surfaces| surfaces.contains(&surface)) {
            life.destroyed_surfaces.push(Destroyed::new(surface));
            return Ok(true);
        }
    }
    let user = holds.iter().find(|hold| hold.queue.names((Kind::Surface, surface)));
    Ok(user.inspect(|hold| hold.destroy_surface(surface)).is_some() || mesa())
}

/// `eglCreateImage` makes the image from an object of `context`, which a recording may have yet to fill.
pub fn before_create_image(context: usize) {
    const CALL: &str = "eglCreateImage";
    if context::current().is_some_and(|hold| hold.queue.context.context == context) {
        finish(CALL);
    } else if let Some(hold) = context::find(context) {
        hold.block(&|| CALL, None);
    }
}

/// `eglDestroyImage`. Returns false if no recording needs the image, so that the caller is to destroy it.
pub fn put_off_destroying(image: usize, destroy: impl FnOnce(usize) + Send + Sync + 'static) -> Result<bool, Refusal> {
    if !HAS_HELD.get() {
        return Ok(false);
    } else if Destroyed::contains(image) {
        return Err(Refusal::ImageIsDestroyed);
    }
    let destroyed = Destroyed::new(image);
    Ok(put_off(&context::all(), (Kind::Image, image), |_| destroy(destroyed.into_handle())))
}

/// `eglSwapBuffers` and its like. Returns true if nothing is left to do: on Mesa, a pbuffer's swap does nothing.
pub fn before_swap(display: usize, surface: usize) -> bool {
    let Some(hold) = context::current() else { return false };
    let is_drawn_to = hold.life.lock().surfaces.is_some_and(|[draw, _]| draw == surface && draw != 0);
    let binding = hold.queue.context;
    // Mesa refuses the swap of any other surface, with a context bound or not.
    if !is_drawn_to || binding.display != display {
        return false;
    }
    let is_done = host::guard(false, || binding.is_pbuffer(surface));
    if !is_done {
        finish("eglSwapBuffers");
    }
    is_done
}

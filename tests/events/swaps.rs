//! Swap events.

use std::sync::Mutex;
use std::time::Duration;

use fenceline_client::tokens::*;
use fenceline_client::{Context, Display, Error, check, egl};
use fenceline_tests::event_loop::*;
use fenceline_tests::{Levels, Need, PATIENCE, Surface, Swap, Test, during_draw, initialize, open_gbm, test, tests};
use nix::time::ClockId;

use crate::{expect_idle, idle_display, restart, settle, sharing};

pub fn tests() -> Vec<Test> {
    let mut tests = sharing(tests![
        each_surface_counts_its_own_frames,
        a_swap_is_delivered_only_after_its_drawing,
        a_swap_that_fails_is_not_delivered,
        nothing_is_delivered_once_the_callback_or_the_surface_is_gone,
        a_swap_callback_may_destroy_its_surface,
        an_unknown_surface_takes_no_callback,
    ]);
    tests.push(test!(a_surface_with_no_callback_pays_nothing));
    // Its process stays DRM master, so it must end with the test.
    tests.push(test!(each_form_of_swap_on_a_window_is_delivered_in_order).needs(&[Need::Kms]));
    tests
}

fn now() -> u64 {
    Duration::from(ClockId::CLOCK_MONOTONIC.now().unwrap()).as_nanos() as u64
}

struct Log(&'static Mutex<Vec<Swap>>);

impl Log {
    fn of(surface: Surface) -> Self {
        let swaps = leak(Mutex::new(Vec::new()));
        surface.on_swap(leak(move |swap| swaps.lock().unwrap().push(swap))).unwrap();
        Self(swaps)
    }

    fn swaps(&self) -> Vec<Swap> {
        self.0.lock().unwrap().clone()
    }

    /// Runs the loop, and checks that `surface` has had these swaps since `start`, and no more.
    #[track_caller]
    fn expect(&self, surface: Surface, frames: u64, start: u64) {
        run_until(surface.display, || self.swaps().len() as u64 >= frames);
        settle(surface.display);
        let swaps = self.swaps();
        assert!(
            swaps.iter().map(|swap| (swap.surface, swap.frame)).eq((1..=frames).map(|n| (surface, n))),
            "{swaps:?}"
        );
        assert!([start].into_iter().chain(swaps.iter().map(|swap| swap.time)).chain([now()]).is_sorted(), "{swaps:?}");
    }
}

fn bound_pbuffer(display: Display) -> (Context, Surface) {
    let (context, surface) = (Context::new(display).unwrap(), Surface::pbuffer(display));
    surface.bind(&context);
    (context, surface)
}

fn each_form_of_swap_on_a_window_is_delivered_in_order() {
    const XRGB8888: u32 = u32::from_le_bytes(*b"XR24");
    const RENDERING: u32 = 1 << 2;
    let gbm = open_gbm();
    let display = initialize(Display::on_gbm(gbm).unwrap());
    let (context, functions) = (Context::new(display).unwrap(), gbm.functions);
    // SAFETY: the device is live, and the window is never destroyed.
    let (window, surface) = unsafe {
        let window = functions.gbm_surface_create(gbm.raw(), 64, 64, XRGB8888, RENDERING);
        (window, Surface::on_window(display, window, XRGB8888))
    };
    surface.bind(&context);
    let (log, start, damage) = (Log::of(surface), now(), [0, 0, 8, 8]);
    for frame in 0..9 {
        context.clear(frame);
        // SAFETY: EGL checks the handles, `damage` is one rectangle, and the window has a frame once it is swapped.
        unsafe {
            let swapped = match frame % 3 {
                0 => egl().eglSwapBuffers(display.raw(), surface.raw()),
                1 => egl().eglSwapBuffersWithDamageKHR(display.raw(), surface.raw(), damage.as_ptr(), 1),
                _ => egl().eglSwapBuffersWithDamageEXT(display.raw(), surface.raw(), damage.as_ptr(), 1),
            };
            check(swapped == EGL_TRUE).unwrap();
            functions.gbm_surface_release_buffer(window, functions.gbm_surface_lock_front_buffer(window));
        }
    }
    log.expect(surface, 9, start);
    drop(context);
    display.terminate().unwrap();
}

fn each_surface_counts_its_own_frames() {
    let display = idle_display();
    let [(slow_context, slow), (quick_context, quick)] = [(); 2].map(|()| bound_pbuffer(display));
    let (logs, start) = ([slow, quick].map(Log::of), now());
    for frame in 0..20 {
        quick.bind(&quick_context);
        quick_context.clear(frame);
        quick.swap().unwrap();
        if frame % 4 == 0 {
            slow.bind(&slow_context);
            slow_context.long_draw(Duration::from_millis(10), frame);
            slow.swap().unwrap();
        }
    }
    assert!(logs.iter().all(|log| log.swaps().is_empty()));
    logs[0].expect(slow, 5, start);
    logs[1].expect(quick, 20, start);
    expect_idle(display);
}

pub fn a_swap_is_delivered_only_after_its_drawing() {
    let display = idle_display();
    let (context, surface) = bound_pbuffer(display);
    let (log, start, mut frames) = (Log::of(surface), now(), 0);
    let ((), drawing) = during_draw(&context, || {
        frames += 1;
        surface.swap().and_then(|()| dispatch(display)).unwrap();
    });
    run_until(display, || log.swaps().len() as u64 >= frames);
    assert!(drawing.is_finished());
    log.expect(surface, frames, start);

    // The frame behind a slow one comes from another context, and has nothing to draw.
    let other = Context::new(display).unwrap();
    surface.bind(&context);
    context.long_draw(Duration::from_millis(100), 0);
    surface.swap().unwrap();
    surface.bind(&other);
    surface.swap().unwrap();
    log.expect(surface, frames + 2, start);
}

fn a_swap_that_fails_is_not_delivered() {
    let display = idle_display();
    let (context, surface) = (Context::new(display).unwrap(), Surface::pbuffer(display));
    let (log, start) = (Log::of(surface), now());
    assert_eq!(surface.swap(), Err(Error::BAD_SURFACE));
    surface.bind(&context);
    surface.swap().unwrap();
    log.expect(surface, 1, start);
}

fn nothing_is_delivered_once_the_callback_or_the_surface_is_gone() {
    let ends: [fn(Surface); 3] = [
        |surface| surface.remove_callback().unwrap(),
        |surface| surface.destroy().unwrap(),
        |surface| restart(surface.display),
    ];
    for end in ends {
        let display = idle_display();
        let (context, surface) = bound_pbuffer(display);
        let log = Log::of(surface);
        surface.swap().unwrap();
        assert!(prepare(display).unwrap().is_readable_within(PATIENCE));
        context.long_draw(Duration::from_millis(50), 0);
        surface.swap().unwrap();
        end(surface);
        context.finish();
        display.release_current().unwrap();
        drop(context);

        // The next surface may well get the same address.
        let (_context, successor) = bound_pbuffer(display);
        successor.swap().unwrap();
        settle(display);
        assert!(log.swaps().is_empty());
        expect_idle(display);
    }
}

fn a_swap_callback_may_destroy_its_surface() {
    let (display, deliveries) = (idle_display(), leak(Counter::new()));
    let (context, surface) = bound_pbuffer(display);
    let destroy = move |swap: Swap| {
        deliveries.add();
        swap.surface.destroy().unwrap();
    };
    surface.on_swap(leak(destroy)).unwrap();
    (0..3).for_each(|_| surface.swap().unwrap());
    context.finish();
    run_until(display, || deliveries.get() > 0);
    settle(display);
    assert_eq!(deliveries.get(), 1);
}

fn an_unknown_surface_takes_no_callback() {
    let display = idle_display();
    let destroyed = Surface::pbuffer(display);
    destroyed.destroy().unwrap();
    for handle in [0, 0x1234, destroyed.handle] {
        assert_eq!(Surface { display, handle }.on_swap(&|_| ()), Err(Error::BAD_SURFACE));
    }
}

fn a_surface_with_no_callback_pays_nothing() {
    let display = idle_display();
    let (context, surface) = bound_pbuffer(display);
    Surface::pbuffer(display).on_swap(&|_| ()).unwrap();
    context.prepare_long_draws();
    surface.swap().unwrap();
    let before = Levels::now();
    (0..1000).for_each(|_| surface.swap().unwrap());
    before.with_spare_heap(4096).expect_again();
    expect_idle(display);
}

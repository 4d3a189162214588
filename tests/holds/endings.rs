//! Whatever ends during a hold, nothing hangs, crashes or leaks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use fenceline_client::gl::gl;
use fenceline_tests::prelude::*;
use fenceline_tests::{Levels, Surface, effort, shared_page, software_display};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};

use crate::drawer::*;
use crate::gate::*;
use crate::on_each_renderer;

pub fn tests() -> Vec<Test> {
    let shared = tests![
        destroying_the_awaited_reusable_sync_ends_the_hold,
        destroying_an_awaited_shared_event_sync_does_not,
        no_gl_call_in_a_hold_or_at_its_end_changes_the_egl_error,
        a_context_that_is_destroyed_during_a_hold_still_draws,
        a_context_that_was_destroyed_while_current_outlives_a_hold,
        a_surface_that_is_destroyed_during_a_hold_is_still_drawn_on,
        a_surface_that_was_destroyed_while_current_outlives_a_hold,
        a_thread_may_end_with_its_context_held,
    ];
    let on_the_host = tests![
        terminating_the_display_of_the_awaited_sync_is_as_destroying_that,
        terminating_releases_a_call_that_blocks_on_a_hold,
        a_process_may_exit_during_a_hold,
        a_process_may_exit_while_a_recording_runs,
        a_forked_child_leaves_its_parents_hold_alone,
    ];
    let own = tests![terminating_drops_a_recording_and_ends_its_fences, holds_leave_nothing_behind];
    let own = own.into_iter().map(|test| test.needs(crate::EACH_RENDERER));
    let on_the_host = on_the_host.into_iter().map(|test| test.needs(&[Need::Host]));
    on_each_renderer(shared).into_iter().chain(own).chain(on_the_host).collect()
}

fn destroying_the_awaited_reusable_sync_ends_the_hold() {
    let display = display();
    let _drawer = Drawer::new(display);
    let gate = hold(display);
    clear(GREEN);
    let fence = display.fence().unwrap();
    gate.sync.destroy().unwrap();
    assert_signals(fence);
    assert_shows(GREEN);
}

fn no_gl_call_in_a_hold_or_at_its_end_changes_the_egl_error() {
    let display = display();
    let _drawer = Drawer::new(display);
    // Its first use looks the functions up, which is an EGL call.
    gl();
    // SAFETY: EGL checks the handle, and the GL calls get room for the one name that they are told of.
    unsafe {
        let calls: [fn(); 3] =
            [|| gl().glGenBuffers(1, &mut 0), || gl().glDeleteTextures(1, &0), || _ = gl().glGetError()];
        for (index, call) in calls.into_iter().enumerate() {
            let gate = hold(display);
            if index > 0 {
                gate.open();
                assert_signals(display.fence().unwrap());
            }
            assert_eq!(egl().eglQuerySurface(display.raw(), std::ptr::null_mut(), EGL_NONE as _, &mut 0), EGL_FALSE);
            call();
            assert_eq!(last_error(), Some(Error::BAD_SURFACE), "call {index}");
            gate.sync.destroy().unwrap();
            gl().glFinish();
        }
    }
}

fn destroying_an_awaited_shared_event_sync_does_not() {
    let display = display();
    let _drawer = Drawer::new(display);
    let gate = hold_on(display, Kind::Watching);
    gate.sync.destroy().unwrap();
    clear(GREEN);
    assert_eq!(blocks(&gate, color), GREEN);
}

fn a_context_that_is_destroyed_during_a_hold_still_draws() {
    let display = display();
    let viewer = Drawer::new(display);
    for is_current in [true, false] {
        let (drawer, gate) = (viewer.sharing(), hold(display));
        clear(GREEN);
        let fence = display.fence().unwrap();
        if !is_current {
            viewer.make_current();
        }
        assert_eq!(drawer.destroy(), Ok(()));
        if !is_current {
            assert_eq!(drawer.destroy(), Err(Error::BAD_CONTEXT));
        }
        viewer.make_current();
        gate.open();
        assert_signals(fence);
        assert_eq!(color_of(drawer.texture), GREEN);
    }
}

fn a_context_that_was_destroyed_while_current_outlives_a_hold() {
    let display = display();
    let drawer = Drawer::new(display);
    drawer.destroy().unwrap();
    for color in [RED, GREEN] {
        let gate = hold(display);
        blocks(&gate, || clear(color));
        assert_shows(color);
    }
}

fn a_surface_that_is_destroyed_during_a_hold_is_still_drawn_on() {
    let display = display();
    let drawer = Drawer::new(display);
    for (is_current, color) in [(true, RED), (false, GREEN)] {
        let surface = Surface::pbuffer(display);
        drawer.draw_on(surface);
        let gate = hold(display);
        clear(color);
        gl!(BindTexture(gl::TEXTURE_2D, drawer.texture); CopyTexSubImage2D(gl::TEXTURE_2D, 0, 0, 0, 0, 0, SIDE, SIDE));
        if !is_current {
            drawer.make_current();
        }
        assert_eq!([surface.destroy(), surface.destroy()], [Ok(()), Err(Error::BAD_SURFACE)]);
        gate.open();
        assert_eq!(color_of(drawer.texture), color);
    }
}

fn a_surface_that_was_destroyed_while_current_outlives_a_hold() {
    let display = display();
    let (drawer, surface) = (Drawer::new(display), Surface::pbuffer(display));
    drawer.draw_on(surface);
    surface.destroy().unwrap();
    for color in [RED, GREEN] {
        let gate = hold(display);
        blocks(&gate, || clear(color));
        assert_shows(color);
    }
}

fn a_thread_may_end_with_its_context_held() {
    let display = display();
    let viewer = Drawer::new(display);
    let draw = || {
        let (drawer, gate) = (viewer.sharing(), hold(display));
        clear(GREEN);
        (drawer, gate, display.fence().unwrap())
    };
    let (drawer, gate, fence) = thread::scope(|scope| scope.spawn(draw).join().unwrap());
    assert_pending(fence);
    gate.open();
    assert_signals(fence);
    assert_eq!(color_of(drawer.texture), GREEN);
}

fn terminating_drops_a_recording_and_ends_its_fences() {
    let (display, page) = (display(), shared_page::timeline(0));
    let drawer = Drawer::new(display);
    let _gate = hold_on(display, Kind::Watching);
    clear(GREEN);
    let fence = display.fence().unwrap();
    display.signal_after_commands(display.import_event(&page).unwrap(), 1).unwrap();
    let waiter = Blocked::on(move || fence.wait(FOREVER));
    display.terminate().unwrap();
    assert_eq!(waiter.join(), Err(Error::BAD_DISPLAY));
    eventually("the event rises", || shared_page::value(&page) == 1);

    // A context stays usable for as long as it is current.
    assert_shows(BLANK);
    clear(RED);
    assert_shows(RED);
    drop(drawer);
    eventually("the hold's thread ends", || hold_threads() == 0);

    let display = fenceline_tests::display();
    let (_drawer, gate) = (Drawer::new(display), hold(display));
    clear(BLUE);
    gate.open();
    assert_shows(BLUE);
}

fn terminating_the_display_of_the_awaited_sync_is_as_destroying_that() {
    let display = display();
    let _drawer = Drawer::new(display);
    let other = software_display();
    let _gate = hold_on(other, Kind::Reusable);
    clear(RED);
    other.terminate().unwrap();
    assert_shows(RED);

    let other = software_display();
    let event = other.create_event().unwrap();
    other.watch_event(event, 1).unwrap().server_wait().unwrap();
    clear(GREEN);
    let fence = display.fence().unwrap();
    other.terminate().unwrap();
    settle();
    assert!(!fence.is_signaled().unwrap(), "the event outlives its display");
    event.signal(1).unwrap();
    assert_shows(GREEN);
}

fn terminating_releases_a_call_that_blocks_on_a_hold() {
    for kind in HOLDING {
        let display = display();
        let prepare = move || (Drawer::new(display), hold_on(display, kind));
        let caller = Blocked::after(prepare, |_held| gl!(Finish(); GetError()));
        display.terminate().unwrap();
        assert_eq!(caller.join(), gl::NO_ERROR);
    }
}

fn a_process_may_exit_during_a_hold() {
    fn exit_held(_: Channel) {
        extern "C" fn finish() {
            gl!(Finish());
        }
        let display = display();
        // SAFETY: the handler is a plain function. It is older than any that a hold adds, and so runs later.
        unsafe { libc::atexit(finish) };
        let _held = HOLDING.map(|kind| {
            let held = (Drawer::new(display), hold_on(display, kind));
            clear(GREEN);
            held
        });
        std::process::exit(0);
    }
    Peer::spawn(exit_held).join();
}

fn a_process_may_exit_while_a_recording_runs() {
    fn exit_at_the_signal(_: Channel) {
        let display = display();
        let (_drawer, gate) = (Drawer::new(display), hold(display));
        let started = display.fence().unwrap();
        let (copier, picture) = (Profile::Es.copier(), texture(GREEN));
        // Each blend function has llvmpipe compile a shader, with a compiler that exit handlers take apart.
        gl!(Enable(gl::BLEND));
        for factor in (gl::SRC_COLOR..=gl::ONE_MINUS_DST_COLOR).cycle().take(200) {
            gl!(BlendFunc(factor, gl::ONE));
            show(copier, picture);
        }
        gate.open();
        assert_signals(started);
        std::process::exit(0);
    }
    for _ in 0..3 {
        Peer::spawn_with(exit_at_the_signal, |command| _ = command.env("MESA_SHADER_CACHE_DISABLE", "true")).join();
    }
}

fn a_forked_child_leaves_its_parents_hold_alone() {
    let (display, page) = (display(), shared_page::timeline(0));
    let (_drawer, gate) = (Drawer::new(display), hold_on(display, Kind::Watching));
    clear(GREEN);
    let raise = display.signal_after_commands(display.import_event(&page).unwrap(), 1).unwrap();
    let lives: [&dyn Fn(); 3] = [&|| (), &|| gl!(Clear(gl::COLOR_BUFFER_BIT); Finish()), &|| {
        let _ = (display.release_current(), display.terminate());
    }];
    for life in lives {
        // SAFETY: glibc keeps malloc usable in a child, and whether the driver is so is what is tested.
        match unsafe { fork() }.unwrap() {
            ForkResult::Child => std::process::exit(catch_unwind(AssertUnwindSafe(life)).is_err().into()),
            ForkResult::Parent { child } => assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0))),
        }
    }
    settle();
    assert_eq!(shared_page::value(&page), 0);
    gate.open();
    assert_signals(raise);
    assert_shows(GREEN);
}

fn holds_leave_nothing_behind() {
    let display = display();
    let viewer = Drawer::new(display);
    let round = |number: usize| {
        let (drawer, surface) = (viewer.sharing(), Surface::pbuffer(display));
        drawer.draw_on(surface);
        let gate = hold_on(display, HOLDING[number % 2]);
        let data = buffer(gl::ARRAY_BUFFER, &[0_u8; 1 << 16]);
        clear(GREEN);
        let fence = display.fence().unwrap();
        let texture = drawer.texture;
        surface.destroy().unwrap();
        drop(drawer);
        viewer.make_current();
        gl!(DeleteTextures(1, &texture); DeleteBuffers(1, &data));
        gate.open();
        assert_signals(fence);
        fence.destroy().unwrap();
        eventually("the hold's thread ends", || hold_threads() == 0);
    };
    (0..4).for_each(round);
    let before = Levels::settled();
    (0..effort(40, 4)).for_each(round);
    // A context takes megabytes, and the buffer and the surface would each come to more than this.
    before.with_spare_heap(effort(400_000, 200_000)).expect_again();
}

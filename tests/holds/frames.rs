//! The calls of an ordinary frame go through a hold without blocking. [`crate::random`] tries them at large.

use std::ptr::null;
use std::sync::Mutex;
use std::thread;

use fenceline_client::check;
use fenceline_tests::event_loop::{Counter, dispatch, leak, run_until};
use fenceline_tests::prelude::*;
use fenceline_tests::{Surface, Swap};

use crate::drawer::*;
use crate::gate::*;
use crate::on_each_renderer;

pub fn tests() -> Vec<Test> {
    on_each_renderer(tests![
        a_draw_takes_its_client_arrays_as_they_are_at_the_call,
        a_draw_does_not_read_a_client_array_that_is_disabled,
        an_upload_follows_the_unpack_state_from_before_the_wait,
        a_program_is_built_and_used_behind_a_hold,
        a_name_that_was_bound_unasked_is_not_generated_again,
        errors_keep_their_order_across_a_hold,
        a_fence_is_rearmed_behind_a_hold,
        a_pbuffers_swaps_are_reported_after_the_signal,
        egl_still_reports_a_held_context_as_current,
        a_held_context_may_be_left_and_taken_up_again,
        a_held_context_may_move_to_another_thread,
        a_held_context_is_not_free_for_another_thread,
        a_held_context_may_change_its_surface,
        a_held_context_that_has_left_its_surface_no_longer_draws_on_it,
        a_refused_make_current_leaves_the_hold_as_it_was,
    ])
}

fn a_draw_takes_its_client_arrays_as_they_are_at_the_call() {
    let display = display();
    let _drawer = Drawer::new(display);
    let vertices = Box::into_raw(Box::new(COVER));
    gl! {
        UseProgram(Profile::Es.copier());
        VertexAttribPointer(0, 2, gl::FLOAT, 0, 0, vertices.cast());
        EnableVertexAttribArray(0);
    }
    // SAFETY: the box is live until the end of the test.
    let set = |content| unsafe { vertices.write(content) };
    let draws: [fn(); 3] = [
        || gl!(DrawArrays(gl::TRIANGLES, 0, 3)),
        || gl!(DrawArraysInstanced(gl::TRIANGLES, 0, 3, 2)),
        || gl!(DrawElements(gl::TRIANGLES, 3, gl::UNSIGNED_BYTE, vec![2_u8, 0, 1].as_ptr().cast())),
    ];
    for (draw, color) in draws.into_iter().zip([RED, GREEN, BLUE]) {
        let gate = hold(display);
        texture(color);
        set(COVER);
        draw();
        set([0.0; 6]);
        gate.open();
        assert_shows(color);
    }

    // The array is still the application's own.
    let mut pointer = std::ptr::null_mut();
    gl!(GetVertexAttribPointerv(0, gl::VERTEX_ATTRIB_ARRAY_POINTER, &raw mut pointer));
    assert_eq!(pointer, vertices.cast());
    // SAFETY: it came from a box, and nothing draws from it again.
    drop(unsafe { Box::from_raw(vertices) });
}

fn a_draw_does_not_read_a_client_array_that_is_disabled() {
    let display = display();
    let _drawer = Drawer::new(display);
    gl!(VertexAttribPointer(2, 4, gl::FLOAT, 0, 0, std::ptr::dangling()); EnableVertexAttribArray(2));
    let gate = hold(display);
    gl!(DisableVertexAttribArray(2));
    show(Profile::Es.copier(), texture(GREEN));
    gate.open();
    assert_shows(GREEN);
}

fn an_upload_follows_the_unpack_state_from_before_the_wait() {
    let display = display();
    for profile in Profile::RECORDED {
        let drawer = Drawer::with(display, profile);
        gl! {
            BindTexture(gl::TEXTURE_2D, drawer.texture);
            PixelStorei(gl::UNPACK_ROW_LENGTH, 2 * SIDE);
            PixelStorei(gl::UNPACK_SKIP_PIXELS, SIDE);
            PixelStorei(gl::UNPACK_SKIP_ROWS, SIDE);
        }
        let in_corner = |index| index / (2 * SIDE) >= SIDE && index % (2 * SIDE) >= SIDE;
        let picture = |color| (0..4 * SIDE * SIDE).map(move |index| if in_corner(index) { color } else { RED });
        let upload = |data| gl!(TexSubImage2D(gl::TEXTURE_2D, 0, 0, 0, SIDE, SIDE, gl::RGBA, gl::UNSIGNED_BYTE, data));

        let (gate, mut data) = (hold(display), Vec::from_iter(picture(GREEN)));
        upload(data.as_ptr().cast());
        data.fill(RED);
        gate.open();
        assert_shows(GREEN);

        buffer(gl::PIXEL_UNPACK_BUFFER, &Vec::from_iter([RED].into_iter().chain(picture(BLUE))));
        let gate = hold(display);
        upload(null::<u32>().wrapping_add(1).cast());
        gate.open();
        assert_shows(BLUE);
    }
}

fn a_program_is_built_and_used_behind_a_hold() {
    let display = display();
    for profile in Profile::RECORDED {
        let _drawer = Drawer::with(display, profile);
        let gate = hold(display);
        let program = profile.program(
            "in vec2 position; void main() { gl_Position = vec4(position, 0.0, 1.0); }",
            "uniform Block { vec4 more; }; uniform vec4 tint; out vec4 color; void main() { color = tint + more; }",
        );
        let mut linked = 0;
        gl!(GetProgramiv(program, gl::LINK_STATUS, &mut linked));
        assert_eq!((linked, gl!(GetAttribLocation(program, c"position".as_ptr()))), (1, 0));
        let block = buffer(gl::UNIFORM_BUFFER, &[0.0_f32, 0.0, 0.0, 1.0]);
        gl! {
            UseProgram(program);
            Uniform4f(gl::GetUniformLocation(program, c"tint".as_ptr()), 0.0, 1.0, 0.0, 0.0);
            UniformBlockBinding(program, gl::GetUniformBlockIndex(program, c"Block".as_ptr()), 3);
            BindBufferBase(gl::UNIFORM_BUFFER, 3, block);
        }
        cover_from(buffer(gl::ARRAY_BUFFER, &COVER));
        gl!(UseProgram(0); DeleteProgram(program); DeleteBuffers(1, &block));
        gate.open();
        assert_shows(GREEN);
        assert_eq!(gl!(IsProgram(program)), gl::FALSE);
    }
}

/// OpenGL ES makes an object of any name that is bound.
fn a_name_that_was_bound_unasked_is_not_generated_again() {
    let display = display();
    let _drawer = Drawer::new(display);
    let next = generate(gl::GenTextures) + 1;
    let gate = hold(display);
    let generated = opening_if_blocked(&gate, || {
        gl!(BindTexture(gl::TEXTURE_2D, next));
        generate(gl::GenTextures)
    });
    assert_ne!(generated, next);
}

fn errors_keep_their_order_across_a_hold() {
    let display = display();
    let _drawer = Drawer::new(display);
    gl!(Enable(0));
    let gate = hold(display);
    gl!(Clear(!0));
    gate.open();
    assert_eq!([gl!(GetError()), gl!(GetError())], [gl::INVALID_ENUM, gl::NO_ERROR]);

    // The second call would run at once, were it not for its error.
    let gate = hold(display);
    opening_if_blocked(&gate, || gl!(Enable(0); CompileShader(5000)));
    assert_eq!([gl!(GetError()), gl!(GetError())], [gl::INVALID_ENUM, gl::NO_ERROR]);
}

fn a_fence_is_rearmed_behind_a_hold() {
    let display = display();
    let _drawer = Drawer::new(display);
    for kind in command_types() {
        let fence = display.create_sync(kind, &[]).unwrap();
        assert_signals(fence);
        let deliveries = Counter::of(fence);
        run_until(display, || deliveries.get() == 1);
        let gate = hold(display);
        clear(GREEN);
        fence.rearm(&[]).unwrap();
        fence.server_wait().unwrap();
        display.create_sync(kind, &[]).unwrap().destroy().unwrap();
        settle();
        dispatch(display).unwrap();
        assert_eq!((fence.is_signaled(), deliveries.get()), (Ok(false), 1));
        gate.open();
        run_until(display, || deliveries.get() == 2);
        assert_signaled(fence);
    }
}

fn a_pbuffers_swaps_are_reported_after_the_signal() {
    let display = display();
    let (drawer, surface, frames) = (Drawer::new(display), Surface::pbuffer(display), leak(Mutex::new(Vec::new())));
    drawer.draw_on(surface);
    let gate = hold(display);
    surface.on_swap(leak(|swap: Swap| frames.lock().unwrap().push(swap.frame))).unwrap();
    for color in [RED, BLUE, GREEN] {
        clear(color);
        surface.swap().unwrap();
    }
    assert_eq!(Surface::pbuffer(display).swap(), Err(Error::BAD_SURFACE), "that one is not current");
    settle();
    dispatch(display).unwrap();
    assert!(frames.lock().unwrap().is_empty());
    gate.open();
    run_until(display, || frames.lock().unwrap().len() == 3);
    assert_eq!(*frames.lock().unwrap(), [1, 2, 3]);
    assert_shows(GREEN);
}

fn egl_still_reports_a_held_context_as_current() {
    let display = display();
    let (drawer, surface) = (Drawer::new(display), Surface::pbuffer(display));
    drawer.draw_on(surface);
    let gate = hold(display);
    assert_eq!(last_error(), None);
    // SAFETY: neither call takes a pointer.
    let current = unsafe { (egl().eglGetCurrentDisplay(), egl().eglGetCurrentSurface(EGL_DRAW as EGLint)) };
    assert_eq!((drawer.is_current(), current), (true, (display.raw(), surface.raw())));
    gate.open();
}

fn a_held_context_may_be_left_and_taken_up_again() {
    let display = display();
    for profile in Profile::RECORDED {
        let (other, drawer) = (Drawer::new(display), Drawer::with(display, profile));
        let gate = hold(display);
        gl!(ClearColor(0.0, 1.0, 0.0, 1.0));
        other.make_current();
        clear(RED);
        assert_shows(RED);
        drawer.make_current();
        drawer.make_current();
        display.release_current().unwrap();
        // With no context this does nothing.
        clear(BLUE);
        drawer.make_current();
        gl!(Clear(gl::COLOR_BUFFER_BIT));
        gate.open();
        assert_shows(GREEN);
        other.make_current();
        assert_shows(RED);
    }
}

fn a_held_context_may_move_to_another_thread() {
    let display = display();
    let drawer = Drawer::new(display);
    let gate = hold(display);
    gl!(ClearColor(0.0, 1.0, 0.0, 1.0));
    display.release_current().unwrap();
    let go_on = || {
        drawer.make_current();
        gl!(Clear(gl::COLOR_BUFFER_BIT));
        gate.open();
        assert_shows(GREEN);
        display.release_current().unwrap();
    };
    thread::scope(|scope| scope.spawn(go_on).join().unwrap());
}

fn bind(display: Display, surface: Option<Surface>, drawer: &Drawer) -> Result<(), Error> {
    let surface = surface.map_or(std::ptr::null_mut(), Surface::raw);
    // SAFETY: EGL checks the handles.
    check(unsafe { egl().eglMakeCurrent(display.raw(), surface, surface, drawer.raw()) } == EGL_TRUE)
}

fn a_held_context_is_not_free_for_another_thread() {
    let display = display();
    let (other, drawer, surface) = (Drawer::new(display), Drawer::new(display), Surface::pbuffer(display));
    drawer.draw_on(surface);
    let attempts = || {
        let attempt = || [bind(display, None, &drawer), bind(display, Some(surface), &other)];
        thread::scope(|scope| scope.spawn(attempt).join().unwrap())
    };
    let refused = attempts();
    assert_eq!(refused, [Err(Error::BAD_ACCESS); 2]);
    let gate = hold(display);
    clear(GREEN);
    let fence = display.fence().unwrap();
    assert_eq!(attempts(), refused);
    gate.open();
    assert_signals(fence);
    settle();
    assert_eq!(attempts(), refused, "after the recording has run");
    assert_shows(GREEN);
}

fn a_held_context_may_change_its_surface() {
    let display = display();
    let drawer = Drawer::new(display);
    let surfaces = [RED, GREEN, BLUE].map(|color| (Surface::pbuffer(display), color));
    let gate = hold(display);
    for (surface, color) in surfaces {
        drawer.draw_on(surface);
        clear(color);
    }
    gate.open();
    assert_shows(BLUE);
    for (surface, color) in surfaces {
        drawer.draw_on(surface);
        assert_shows(color);
    }
}

fn a_held_context_that_has_left_its_surface_no_longer_draws_on_it() {
    let display = display();
    let (drawer, surface) = (Drawer::new(display), Surface::pbuffer(display));
    drawer.draw_on(surface);
    let gate = hold(display);
    clear(GREEN);
    drawer.make_current();
    clear(RED);
    gate.open();
    assert_eq!(gl!(GetError()), gl::INVALID_FRAMEBUFFER_OPERATION);
    drawer.draw_on(surface);
    assert_shows(GREEN);
}

fn a_refused_make_current_leaves_the_hold_as_it_was() {
    let display = display();
    let (other, drawer, gone) = (Drawer::new(display), Drawer::new(display), Surface::pbuffer(display));
    gone.destroy().unwrap();
    let gate = hold(display);
    for target in [&other, &drawer] {
        assert_eq!(bind(display, Some(gone), target), Err(Error::BAD_SURFACE));
    }
    assert!(drawer.is_current());
    clear(GREEN);
    let fence = display.fence().unwrap();
    settle();
    assert_pending(fence);
    gate.open();
    assert_shows(GREEN);
}

//! A call that cannot be recorded blocks until the signal, and then gives the true result.

use std::os::fd::AsFd;
use std::ptr::null;

use fenceline_client::fd::is_readable_within;
use fenceline_tests::prelude::*;
use fenceline_tests::{Surface, initialize, open_gbm, paths};
use serde_json::Value;

use crate::drawer::*;
use crate::gate::*;
use crate::on_each_renderer;

const CAP: usize = 256 << 20;

pub fn tests() -> Vec<Test> {
    let shared = tests![
        queries_read_backs_and_maps_give_what_the_recording_left,
        finishing_waits_for_the_recording,
        a_gl_fence_follows_the_recording,
        a_call_with_many_arguments_keeps_them_while_it_blocks,
        client_arrays_with_indices_in_a_buffer_are_drawn_as_they_were,
        a_relink_does_not_overtake_a_recorded_draw,
    ];
    let others = tests![
        a_sync_file_is_exported_only_after_the_signal.needs(&[Need::NativeFences]).shares_process(),
        a_windows_swap_returns_with_the_frame.needs(&[Need::Kms, Need::Gpu]),
        at_the_cap_a_call_blocks_and_nothing_is_lost.needs(&[Need::Host]),
        an_upload_above_the_cap_blocks_and_is_not_lost.needs(&[Need::Host]),
        the_trace_shows_each_hold_and_the_call_that_blocked.needs(&[Need::Host]),
        no_call_blocks_on_another_threads_dlopen.needs(&[Need::Host]),
    ];
    [on_each_renderer(shared), others].concat()
}

fn queries_read_backs_and_maps_give_what_the_recording_left() {
    let display = display();
    for profile in Profile::RECORDED {
        let _drawer = Drawer::with(display, profile);
        let gate = hold(display);
        gl!(Clear(!0));
        assert_eq!(blocks(&gate, || gl!(GetError())), gl::INVALID_VALUE);

        let (gate, mut viewport) = (hold(display), [0; 4]);
        gl!(Viewport(1, 2, 3, 4));
        blocks(&gate, || gl!(GetIntegerv(gl::VIEWPORT, viewport.as_mut_ptr())));
        assert_eq!(viewport, [1, 2, 3, 4]);

        let gate = hold(display);
        gl!(Enable(gl::BLEND));
        assert_eq!(blocks(&gate, || gl!(IsEnabled(gl::BLEND))), gl::TRUE);

        let gate = hold(display);
        framebuffer(texture(RED));
        assert_eq!(blocks(&gate, || gl!(CheckFramebufferStatus(gl::FRAMEBUFFER))), gl::FRAMEBUFFER_COMPLETE);

        let gate = hold(display);
        clear(GREEN);
        assert_eq!(blocks(&gate, color), GREEN);

        let gate = hold(display);
        buffer(gl::ARRAY_BUFFER, &[RED, BLUE]);
        let mapped = blocks(&gate, || gl!(MapBufferRange(gl::ARRAY_BUFFER, 4, 4, gl::MAP_READ_BIT)));
        // SAFETY: the four bytes are mapped.
        assert_eq!(unsafe { mapped.cast::<u32>().as_ref() }, Some(&BLUE));
    }
}

fn finishing_waits_for_the_recording() {
    let display = display();
    let drawer = Drawer::new(display);
    // Without a surface, Mesa refuses eglWaitClient.
    drawer.draw_on(fenceline_tests::Surface::pbuffer(display));
    // SAFETY: it takes no arguments.
    let finishes: [fn(); 2] = [|| gl!(Finish()), || assert_eq!(unsafe { egl().eglWaitClient() }, EGL_TRUE)];
    for (finish, color) in finishes.into_iter().zip([RED, GREEN]) {
        let gate = hold(display);
        clear(color);
        blocks(&gate, finish);
        assert_shows(color);
    }
    let gate = hold(display);
    let fence = display.fence().unwrap();
    assert_eq!(blocks(&gate, || fence.wait_with(EGL_SYNC_FLUSH_COMMANDS_BIT, FOREVER)), Ok(Satisfied));

    let gate = hold(display);
    clear(BLUE);
    let fence = display.fence().unwrap();
    blocks(&gate, || gl!(Finish()));
    assert_signaled(fence);
}

fn a_gl_fence_follows_the_recording() {
    let display = display();
    let viewer = Drawer::new(display);
    let drawer = viewer.sharing();
    let gate = hold(display);
    clear(GREEN);
    let fence = blocks(&gate, || gl!(FenceSync(gl::SYNC_GPU_COMMANDS_COMPLETE, 0)));
    viewer.make_current();
    assert_ne!(gl!(ClientWaitSync(fence, 0, PATIENCE.as_nanos() as u64)), gl::TIMEOUT_EXPIRED);
    assert_eq!(color_of(drawer.texture), GREEN);
}

/// In a compatibility context every call blocks, with its arguments in registers of both kinds and on the stack.
fn a_call_with_many_arguments_keeps_them_while_it_blocks() {
    let display = display();
    let drawer = Drawer::with(display, Profile::Compatibility);
    let (gate, mut values) = (hold(display), [0.0; 4]);
    blocks(&gate, || gl!(VertexAttrib4d(1, 0.125, 0.25, 0.5, 0.75)));
    gl!(GetVertexAttribfv(1, gl::CURRENT_VERTEX_ATTRIB, values.as_mut_ptr()));
    assert_eq!(values, [0.125, 0.25, 0.5, 0.75]);

    framebuffer(texture(GREEN));
    gl!(BindFramebuffer(gl::DRAW_FRAMEBUFFER, drawer.framebuffer));
    let gate = hold(display);
    blocks(&gate, || gl!(BlitFramebuffer(0, 0, 1, 1, 0, 0, SIDE, SIDE, gl::COLOR_BUFFER_BIT, gl::NEAREST)));
    gl!(BindFramebuffer(gl::FRAMEBUFFER, drawer.framebuffer));
    assert_shows(GREEN);
}

fn client_arrays_with_indices_in_a_buffer_are_drawn_as_they_were() {
    let display = display();
    let _drawer = Drawer::new(display);
    let mut vertices = [[0.0; 6], COVER].concat();
    let gate = hold(display);
    texture(GREEN);
    buffer(gl::ELEMENT_ARRAY_BUFFER, &[3_u16, 4, 5]);
    gl! {
        UseProgram(Profile::Es.copier());
        VertexAttribPointer(0, 2, gl::FLOAT, 0, 0, vertices.as_ptr().cast());
        EnableVertexAttribArray(0);
    }
    blocks(&gate, || gl!(DrawElements(gl::TRIANGLES, 3, gl::UNSIGNED_SHORT, null())));
    vertices.fill(0.0);
    assert_shows(GREEN);
}

fn a_relink_does_not_overtake_a_recorded_draw() {
    let display = display();
    let _drawer = Drawer::new(display);
    let gate = hold(display);
    let copier = Profile::Es.copier();
    show(copier, texture(GREEN));
    let (mut shaders, mut stage) = ([0; 2], 0);
    let source = c"#version 300 es\nout lowp vec4 color; void main() { color = vec4(1.0, 0.0, 0.0, 1.0); }";
    opening_if_blocked(&gate, || {
        gl! {
            GetAttachedShaders(copier, 2, std::ptr::null_mut(), shaders.as_mut_ptr());
            GetShaderiv(shaders[1], gl::SHADER_TYPE, &mut stage);
            ShaderSource(shaders[1], 1, &source.as_ptr(), null());
            CompileShader(shaders[1]);
            LinkProgram(copier);
        }
    });
    assert_eq!(stage as u32, gl::FRAGMENT_SHADER);
    assert_shows(GREEN);

    // The same with nothing but the link behind the draw.
    let other = Profile::Es.copier();
    gl! {
        GetAttachedShaders(other, 2, std::ptr::null_mut(), shaders.as_mut_ptr());
        ShaderSource(shaders[1], 1, &source.as_ptr(), null());
        CompileShader(shaders[1]);
    }
    let gate = hold(display);
    show(other, texture(BLUE));
    opening_if_blocked(&gate, || gl!(LinkProgram(other)));
    assert_shows(BLUE);
    show(other, 0);
    assert_shows(RED);
}

fn a_sync_file_is_exported_only_after_the_signal() {
    let display = display();
    let _drawer = Drawer::new(display);
    let gate = hold(display);
    clear(GREEN);
    let fence = display.native_fence().unwrap();
    let fd = blocks(&gate, || fence.dup_fence()).unwrap();
    assert!(is_readable_within(fd.as_fd(), PATIENCE).unwrap());
    assert_shows(GREEN);
}

fn a_windows_swap_returns_with_the_frame() {
    const XRGB8888: u32 = u32::from_le_bytes(*b"XR24");
    const RENDERING: u32 = 1 << 2;
    let gbm = open_gbm();
    let display = initialize(Display::on_gbm(gbm).unwrap());
    let drawer = Drawer::new(display);
    // SAFETY: the device is live, and the window is never destroyed.
    let (window, surface) = unsafe {
        let window = gbm.functions.gbm_surface_create(gbm.raw(), 64, 64, XRGB8888, RENDERING);
        (window, Surface::on_window(display, window, XRGB8888))
    };
    drawer.draw_on(surface);
    for color in [RED, GREEN, BLUE] {
        let gate = hold(display);
        clear(color);
        let fence = display.fence().unwrap();
        blocks(&gate, || surface.swap()).unwrap();
        // SAFETY: the window is live, and gets its own buffer back.
        unsafe {
            let front = gbm.functions.gbm_surface_lock_front_buffer(window);
            assert!(!front.is_null());
            gbm.functions.gbm_surface_release_buffer(window, front);
        }
        assert_signals(fence);
    }
}

fn word_at(index: usize) -> u32 {
    let mapped = gl!(MapBufferRange(gl::ARRAY_BUFFER, 4 * index as isize, 4, gl::MAP_READ_BIT));
    // SAFETY: the four bytes are mapped.
    let word = unsafe { *mapped.cast::<u32>().as_ref().unwrap() };
    gl!(UnmapBuffer(gl::ARRAY_BUFFER));
    word
}

fn at_the_cap_a_call_blocks_and_nothing_is_lost() {
    const PIECE: usize = 4 << 20;
    const PIECES: usize = CAP / PIECE + 8;
    let display = display();
    let _drawer = Drawer::new(display);
    let mut data = vec![0_u32; PIECE / 4];
    buffer(gl::ARRAY_BUFFER, &vec![0_u32; PIECE / 4 + PIECES]);
    // Each piece starts one word further on, and so leaves the first word of each earlier one.
    let mut upload = |piece: usize| {
        data[0] = piece as u32 + 1;
        gl!(BufferSubData(gl::ARRAY_BUFFER, 4 * piece as isize, PIECE as isize, data.as_ptr().cast()));
    };
    let before = resources::heap_bytes();
    // The second round shows that a recording that has run counts no longer.
    for _ in 0..2 {
        let (gate, below) = (hold(display), CAP / PIECE - 2);
        (0..below).for_each(&mut upload);
        let release = || {
            let recorded = resources::heap_bytes() - before;
            gate.open();
            assert!(recorded <= CAP + 2 * PIECE, "{recorded} bytes");
        };
        assert!(releasing(release, || (below..PIECES).for_each(&mut upload)).1, "no call blocked");
        assert!((0..PIECES).map(word_at).eq(1..=PIECES as u32));
    }
    eventually("the recording is freed", || resources::heap_bytes() < before + 2 * PIECE);
}

fn an_upload_above_the_cap_blocks_and_is_not_lost() {
    let display = display();
    let _drawer = Drawer::new(display);
    let mut data = vec![0_u32; CAP / 4 + 1];
    data[CAP / 4] = GREEN;
    let gate = hold(display);
    blocks(&gate, || buffer(gl::ARRAY_BUFFER, &data));
    assert_eq!(word_at(CAP / 4), GREEN);
}

fn the_trace_shows_each_hold_and_the_call_that_blocked() {
    fn traced(parent: Channel) {
        let display = display();
        let _drawer = Drawer::new(display);
        let calls: [fn(); 2] = [|| _ = gl!(GetError()), || _ = color()];
        for call in calls {
            let gate = hold(display);
            clear(GREEN);
            blocks(&gate, call);
            parent.send(gate.sync.raw() as u64, &[]);
        }
    }
    let path = paths::scratch().join("trace");
    let peer = Peer::spawn_with(traced, |command| _ = command.env("FENCELINE_TRACE", &path));
    let syncs = [(); 2].map(|()| format!("{:#x}", peer.receive_number()));
    peer.join();
    let text = std::fs::read_to_string(path).unwrap();
    let records: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for (sync, call) in syncs.iter().zip(["glGetError", "glReadPixels"]) {
        let place = |event: &str, call: Option<&str>| {
            let matches = |record: &Value| {
                record["sync"] == **sync && record["ev"] == event && call.is_none_or(|call| record["call"] == call)
            };
            records.iter().rposition(matches).unwrap_or_else(|| panic!("no {event} for {call:?} in\n{text}"))
        };
        let places = [place("hold", None), place("wait", Some(call)), place("resume", None), place("woke", None)];
        assert!(places.is_sorted(), "{text}");
    }
}

fn no_call_blocks_on_another_threads_dlopen() {
    let display = display();
    let _drawer = Drawer::new(display);
    let frame = || {
        let gate = hold(display);
        let mut name = 0;
        gl!(GenTextures(1, &mut name));
        gate.open();
        assert_eq!(gl!(GetError()), gl::NO_ERROR);
        gl!(DeleteTextures(1, &name));
    };
    frame();

    // The dynamic loader keeps its lock while it waits to read from the FIFO.
    let directory = tempfile::tempdir_in(paths::scratch()).unwrap();
    let (fifo, (done, is_done)) = (directory.path().join("library.so"), std::sync::mpsc::channel());
    nix::unistd::mkfifo(&fifo, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let writer = std::fs::File::options().read(true).write(true).open(&fifo).unwrap();
    let closer = Blocked::on(move || (is_done.recv_timeout(PATIENCE), writer).0);
    // SAFETY: the file is empty, so nothing is loaded.
    let loader = Blocked::on(move || unsafe { libloading::Library::new(fifo) }.is_err());
    frame();
    let _ = done.send(());
    assert_eq!(closer.join(), Ok(()), "a call waited for the dynamic loader");
    assert!(loader.join());
}

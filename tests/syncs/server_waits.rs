//! `eglWaitSync` holds a context's later commands back.

use fenceline_tests::prelude::*;
use fenceline_tests::software_display;

pub fn tests() -> Vec<Test> {
    let all = tests![
        a_server_wait_needs_a_current_context,
        a_server_wait_takes_no_flags,
        a_client_sync_cannot_be_waited_for_by_the_server,
        a_server_wait_within_one_context_returns_at_once,
        later_commands_wait_for_the_sync,
        later_commands_wait_for_another_context,
        destroying_a_sync_does_not_cancel_a_server_wait,
        a_gpu_takes_a_wait_for_another_context_without_blocking.needs(&[Need::Gpu]),
        a_software_context_waits_for_a_gpu_fence.needs(&[Need::Gpu, Need::Udmabuf]),
    ];
    all.into_iter().map(Test::shares_process).collect()
}

fn a_server_wait_needs_a_current_context() {
    let display = display();
    let (signaled, pending) = (display.signaled_sync(EGL_SYNC_FENCE).unwrap(), display.reusable_sync().unwrap());
    assert_eq!([signaled.server_wait(), pending.server_wait()], [Err(Error::BAD_MATCH); 2]);
    let _foreign = Context::new(software_display()).unwrap();
    assert_eq!(signaled.server_wait(), Ok(()));
}

fn a_server_wait_takes_no_flags() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let pending = display.reusable_sync().unwrap().raw();
    for flags in [1, -1] {
        // SAFETY: the handles are live.
        unsafe {
            assert_eq!(egl().eglWaitSync(display.raw(), pending, flags), EGL_FALSE);
            assert_eq!(last_error(), Some(Error::BAD_PARAMETER));
            assert_eq!(egl().eglWaitSyncKHR(display.raw(), pending, flags), 0);
            assert_eq!(last_error(), Some(Error::BAD_PARAMETER));
        }
    }
}

fn a_client_sync_cannot_be_waited_for_by_the_server() {
    let display = display();
    let _context = Context::new(display).unwrap();
    let sync = display.create_sync(EGL_SYNC_CLIENT_EXT, &[]).unwrap();
    assert_eq!(sync.server_wait(), Err(Error::BAD_ACCESS));
    sync.client_signal(&[]).unwrap();
    assert_eq!(sync.server_wait(), Err(Error::BAD_ACCESS));
}

fn a_server_wait_within_one_context_returns_at_once() {
    let display = display();
    let context = Context::new(display).unwrap();
    let (result, drawing) = during_draw(&context, || display.fence().unwrap().server_wait());
    assert_eq!(result, Ok(()));
    assert_signals(display.fence().unwrap());
    assert!(drawing.is_finished());
}

/// A thread that queues a wait for `sync`, clears its framebuffer, and waits until that is done.
fn clear_behind(display: Display, sync: SyncObject) -> Blocked<()> {
    Blocked::after(
        move || Context::new(display).unwrap(),
        move |context| {
            sync.server_wait().unwrap();
            context.clear(DRAWN);
            assert_signals(display.fence().unwrap());
        },
    )
}

/// Gives a clear that was wrongly let through the time to end. It makes no EGL call: virtio-gpu waits for a foreign
/// fence inside its submit, and Mesa holds the display's lock meanwhile.
fn assert_held_back(clear: &Blocked<()>, context: &Context) {
    context.clear(0);
    context.finish();
    assert!(clear.is_still_blocked());
}

pub fn later_commands_wait_for_the_sync() {
    let display = display();
    let context = Context::new(display).unwrap();
    for gate in gates().filter(|&gate| gate != Kind::Client) {
        let gated = Gated::new(display, gate);
        let clear = clear_behind(display, gated.sync);
        assert_held_back(&clear, &context);
        gated.open();
        clear.join();
    }
}

fn later_commands_wait_for_another_context() {
    let display = display();
    let (second, first) = (Context::new(display).unwrap(), Context::new(display).unwrap());
    for kind in command_types() {
        first.make_current().unwrap();
        let (sync, drawing) = during_draw(&first, || display.create_sync(kind, &[]).unwrap());
        second.make_current().unwrap();
        sync.server_wait().unwrap();
        second.clear(DRAWN);
        assert_signals(display.fence().unwrap());
        assert_signaled(sync);
        first.make_current().unwrap();
        assert!(drawing.is_finished());
    }
}

fn destroying_a_sync_does_not_cancel_a_server_wait() {
    let display = display();
    let context = Context::new(display).unwrap();
    for gate in gates().filter(|&gate| gate != Kind::Client) {
        let gated = Gated::new(display, gate);
        let clear = clear_behind(display, gated.sync);
        gated.sync.destroy().unwrap();
        // A destroyed reusable sync counts as signalled.
        if gate != Kind::Reusable {
            assert_held_back(&clear, &context);
            gated.open();
        }
        clear.join();
    }
}

fn a_gpu_takes_a_wait_for_another_context_without_blocking() {
    let display = display();
    let (second, first) = (Context::new(display).unwrap(), Context::new(display).unwrap());
    let (result, _) = during_draw(&first, || {
        let sync = display.fence().unwrap();
        second.make_current().unwrap();
        let result = sync.server_wait();
        let pending = sync.is_signaled();
        first.make_current().unwrap();
        (result, pending)
    });
    assert_eq!(result, (Ok(()), Ok(false)));
    first.finish();
}

fn a_software_context_waits_for_a_gpu_fence() {
    let (software, gpu) = (software_display(), display());
    let (consumer, producer) = (Context::new(software).unwrap(), Context::new(gpu).unwrap());
    let (sync, _) = during_draw(&producer, || gpu.native_fence().unwrap());
    consumer.make_current().unwrap();
    software.import_fence(sync.dup_fence().unwrap()).unwrap().server_wait().unwrap();
    assert_signals(software.fence().unwrap());
    assert_signaled(sync);
}

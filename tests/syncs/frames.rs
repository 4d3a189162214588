//! Two processes that share a dma-buf and trade acquire and release fences, as on Android.

use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::ptr::null_mut;

use drm::buffer::DrmFourcc;
use fenceline_client::gl::*;
use fenceline_client::{Gbm, attrib_list};
use fenceline_tests::prelude::*;
use fenceline_tests::{Machine, initialize, open_gbm};

pub fn tests() -> Vec<Test> {
    // A software renderer gets its dma-bufs from the primary node, which is root's.
    tests![two_processes_trade_a_thousand_frames.needs(&[Need::Kms]).usually_on(&[Machine::Vkms, Machine::Virgl])]
}

const FRAMES: u64 = 1000;
const SIDE: u32 = 32;
const FORMAT: u32 = DrmFourcc::Xrgb8888 as u32;

fn color(frame: u64) -> u32 {
    0xff00_0000 + (frame as u32 + 1) * 0x1003
}

fn allocate(gbm: Gbm) -> (OwnedFd, u32) {
    const GBM_BO_USE_RENDERING: u32 = 4;
    // SAFETY: the device is live, the buffer is never destroyed, and the fd that GBM returns is the caller's.
    unsafe {
        let buffer = gbm.functions.gbm_bo_create(gbm.raw(), SIDE, SIDE, FORMAT, GBM_BO_USE_RENDERING);
        assert!(!buffer.is_null());
        let fd = gbm.functions.gbm_bo_get_fd(buffer);
        assert!(fd >= 0);
        (OwnedFd::from_raw_fd(fd), gbm.functions.gbm_bo_get_stride(buffer))
    }
}

/// One process's view of the buffer, and its two syncs, which it rearms for each frame.
struct Side {
    context: Context,
    incoming: SyncObject,
    outgoing: SyncObject,
}

impl Side {
    fn new(gbm: Gbm, buffer: &OwnedFd, pitch: u32) -> Self {
        let display = initialize(Display::on_gbm(gbm).unwrap());
        let context = Context::with(display, Api::Gles, SIDE as i32, SIDE as i32).unwrap();
        let attribs = [
            (EGL_WIDTH, SIDE),
            (EGL_HEIGHT, SIDE),
            (EGL_LINUX_DRM_FOURCC_EXT, FORMAT),
            (EGL_DMA_BUF_PLANE0_FD_EXT, buffer.as_raw_fd() as u32),
            (EGL_DMA_BUF_PLANE0_OFFSET_EXT, 0),
            (EGL_DMA_BUF_PLANE0_PITCH_EXT, pitch),
        ];
        let list = attrib_list(&attribs.map(|(name, value)| (name, value as EGLAttrib)));
        // SAFETY: the list is terminated, the image is never destroyed, and the context's renderbuffer is still bound.
        unsafe {
            let image =
                egl().eglCreateImage(display.raw(), null_mut(), EGL_LINUX_DMA_BUF_EXT, null_mut(), list.as_ptr());
            assert_eq!(last_error(), None);
            gl().glEGLImageTargetRenderbufferStorageOES(GL_RENDERBUFFER, image);
            assert_eq!(gl().glCheckFramebufferStatus(GL_FRAMEBUFFER), GL_FRAMEBUFFER_COMPLETE);
        }
        let [incoming, outgoing] = [(); 2].map(|()| display.signaled_sync(EGL_SYNC_NATIVE_FENCE_ANDROID).unwrap());
        Self { context, incoming, outgoing }
    }

    /// Now and then the drawing is slow, so that a fence that was early lets the other side see or spoil a frame.
    fn draw_and_hand_over(&self, other: &Channel, frame: u64, color: u32) {
        if frame % 50 == 1 {
            self.context.long_draw(Duration::from_millis(15), color);
        } else {
            self.context.clear(color);
        }
        self.outgoing.rearm(&[]).unwrap();
        other.send(frame, &[self.outgoing.dup_fence().unwrap().as_fd()]);
    }

    fn take_over(&self, other: &Channel, frame: u64) {
        let (number, [fence]) = other.receive();
        assert_eq!(number, frame);
        self.incoming.rearm_with_fence(fence).unwrap();
        self.incoming.server_wait().unwrap();
    }
}

fn consume(producer: Channel) {
    let (pitch, [buffer]) = producer.receive();
    let side = Side::new(open_gbm(), &buffer, pitch as u32);
    for frame in 0..FRAMES {
        side.take_over(&producer, frame);
        assert!(side.context.pixels().iter().all(|&pixel| pixel == color(frame)), "frame {frame} is torn or stale");
        side.draw_and_hand_over(&producer, frame, 0);
    }
    assert_signals(side.outgoing);
}

fn two_processes_trade_a_thousand_frames() {
    if Need::Llvmpipe.is_expected() {
        resources::stay_on_one_cpu();
    }
    let gbm = open_gbm();
    let (buffer, pitch) = allocate(gbm);
    let (side, consumer) = (Side::new(gbm, &buffer, pitch), Peer::spawn(consume));
    consumer.send(pitch.into(), &[buffer.as_fd()]);
    let mut fds = usize::MAX;
    for frame in 0..FRAMES {
        side.draw_and_hand_over(&consumer, frame, color(frame));
        side.take_over(&consumer, frame);
        assert_signals(side.incoming);
        if frame == 100 {
            fds = resources::fd_count();
        }
    }
    // The fences of the last frame come and go.
    assert!(resources::fd_count() <= fds + 3);
    consumer.join();
}

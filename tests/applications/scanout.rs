//! Reads the buffer that vkms scans out. A screenshot would make the compositor draw again, and hide a stale frame.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use drm::control::Device as _;
use memmap2::MmapOptions;

use crate::picture::Screen;

struct Card(File);

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Card {}
impl drm::control::Device for Card {}

/// None if the compositor shows no buffer yet, or has just freed it. It must be DRM master already.
#[allow(unsafe_code)]
pub fn read(card: &Path) -> Option<Screen> {
    let card = Card(File::options().read(true).write(true).open(card).unwrap());
    let crtc = card.get_crtc(card.resource_handles().unwrap().crtcs()[0]).unwrap();
    let framebuffer = card.get_framebuffer(crtc.framebuffer()?).ok()?;
    assert_eq!((framebuffer.bpp(), framebuffer.depth() % 8), (32, 0), "eight bits for each colour");
    let dma_buf = card.buffer_to_prime_fd(framebuffer.buffer().expect("root gets a handle"), 0).unwrap();

    let (width, height) = (framebuffer.size().0 as usize, framebuffer.size().1 as usize);
    let pitch = framebuffer.pitch() as usize;
    // SAFETY: a dma-buf keeps its size, and the bytes are only copied, so a write meanwhile gives a mixed frame.
    let bytes = unsafe { MmapOptions::new().len(pitch * height).map(&dma_buf) }.unwrap().to_vec();
    let rows = bytes.chunks(pitch).flat_map(|row| row[..width * 4].chunks(4));
    Some(Screen { width, pixels: rows.map(|pixel| [pixel[2], pixel[1], pixel[0]]).collect() })
}

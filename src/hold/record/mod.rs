//! Recording one GL call, with a copy of all that it reads from the application's memory.

mod arrays;
mod bindings;
mod pixels;

use std::ptr::with_exposed_provenance;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::context::{self, Hold};
use super::gl::{self, Api};
use super::names::{ANY_TARGET, Kind, Name};
use super::queue::{MAX_BYTES, Step};
use super::shadow::Shadow;
use crate::host::{c_str, catch};

/// What a step takes beside its data: its place in the queue, and its allocations.
const BYTES_PER_CALL: usize = 128;

/// In words, so that any type can be read in place.
type Copy = Vec<u64>;

/// A method that returns `None` has found that the call cannot be recorded. The hold then ends before the next call is,
/// so it does not matter what the method has changed.
pub struct Recorder<'a> {
    hold: &'a Hold,
    shadow: &'a mut Shadow,
    /// What comes before the call, and after it.
    before: SmallVec<[Step; 1]>,
    after: Option<Step>,
    copies: SmallVec<[Copy; 1]>,
    bytes: usize,
    names: SmallVec<[Name; 4]>,
}

/// Has `prepare` record a call, if this thread's context is held and takes recorded calls.
pub fn try_record(prepare: impl FnOnce(&mut Recorder<'_>) -> Option<()>) -> Option<()> {
    let hold = context::current()?;
    let shadow = &mut *hold.shadow.lock();
    let (before, after, copies, names) = Default::default();
    (shadow.api != Api::Legacy)
        .then(|| prepare(&mut Recorder { hold: &hold, shadow, before, after, copies, bytes: 0, names }))?
}

/// For a call that came through our table. After `None` the hold has ended, and the caller is to make it as usual.
pub fn record(call: &'static str, prepare: impl FnOnce(&mut Recorder<'_>) -> Option<()>) -> Option<()> {
    let recorded = catch(None, || try_record(prepare));
    if recorded.is_none() {
        context::leave_table(&|| call);
    }
    recorded
}

/// How many values `glClearBuffer*v` reads.
pub fn clear_values(buffer: u32) -> i32 {
    const COLOR: u32 = 0x1800;
    if buffer == COLOR { 4 } else { 1 }
}

/// How many values `glTexParameter*v` and its like read.
pub fn parameter_values(name: u32) -> i32 {
    // The border colour, the swizzle of all four channels, and the crop rectangle.
    if [0x1004, 0x8E46, 0x8B9D].contains(&name) { 4 } else { 1 }
}

impl Recorder<'_> {
    /// Ends the recording of a call with the call itself.
    pub fn call(&mut self, call: impl FnOnce() + Send + 'static) -> Option<()> {
        let copies = std::mem::take(&mut self.copies);
        self.before.push(Step::Call(Box::new(move || {
            call();
            drop(copies);
        })));
        self.before.extend(self.after.take());
        self.hold.queue.record(&mut self.before.drain(..), self.bytes + BYTES_PER_CALL, &self.names).then_some(())
    }

    /// Zeroed room that lasts until the call has run.
    fn allocate(&mut self, bytes: usize) -> Option<&mut [u8]> {
        self.bytes = self.bytes.checked_add(bytes).filter(|total| *total <= MAX_BYTES)?;
        let mut copy = Copy::new();
        copy.try_reserve_exact(bytes.div_ceil(8)).ok()?;
        copy.resize(bytes.div_ceil(8), 0);
        self.copies.push(copy);
        // SAFETY: the words cover that many bytes, and any bits are both words and bytes.
        self.copies.last_mut().map(|copy| unsafe { std::slice::from_raw_parts_mut(copy.as_mut_ptr().cast(), bytes) })
    }

    /// The address of a copy of `count` values. A null pointer stays one, and Mesa refuses a negative count unread.
    ///
    /// # Safety
    /// The call is entitled to read those values.
    pub unsafe fn copy<T>(&mut self, address: usize, count: impl TryInto<usize>) -> Option<usize> {
        let Some(count) = count.try_into().ok().filter(|_| address != 0) else { return Some(address) };
        let copy = self.allocate(count.checked_mul(size_of::<T>())?)?;
        // SAFETY: the caller's contract.
        unsafe { copy.as_mut_ptr().copy_from_nonoverlapping(with_exposed_provenance(address), copy.len()) };
        Some(copy.as_ptr().expose_provenance())
    }

    /// # Safety
    /// `address` is 0, or has `length` characters, or a terminated string if that is negative.
    pub unsafe fn string(&mut self, address: usize, length: i32) -> Option<usize> {
        // SAFETY: the caller's contract.
        unsafe {
            let whole = || c_str(with_exposed_provenance(address)).map_or(0, |text| text.count_bytes() + 1);
            self.copy::<u8>(address, usize::try_from(length).unwrap_or_else(|_| whole()))
        }
    }

    pub fn name(&mut self, kind: Kind, name: u32) {
        self.names.extend((name != 0).then_some((kind, name as usize)));
    }

    pub fn name_image(&mut self, image: usize) {
        self.names.push((Kind::Image, image));
    }

    /// The call writes to a texture or a renderbuffer, which may be part of an EGLImage.
    pub fn write(&mut self) {
        self.names.push(ANY_TARGET);
    }

    pub fn copy_image(&mut self, names: [u32; 2]) {
        names
            .into_iter()
            .for_each(|name| [Kind::Texture, Kind::Renderbuffer].into_iter().for_each(|kind| self.name(kind, name)));
        self.write();
    }

    pub fn draw(&mut self) {
        self.write();
        if self.shadow.framebuffers[0] == 0 {
            self.use_surfaces();
        }
    }

    /// The call uses the framebuffers. If one is the default, the worker binds the application's surfaces first.
    pub fn use_surfaces(&mut self) {
        let surfaces = self.hold.life.lock().surfaces.filter(|_| self.shadow.framebuffers.contains(&0));
        let Some(surfaces) = surfaces else { return };
        self.names.extend(surfaces.iter().filter(|surface| **surface != 0).map(|surface| (Kind::Surface, *surface)));
        if !std::mem::replace(&mut self.shadow.has_surfaces, true) {
            let (binding, surfaces) = (self.hold.queue.context, Arc::new(surfaces.map(AtomicUsize::new)));
            self.shadow.surfaces.retain(|surfaces| Arc::strong_count(surfaces) > 1);
            self.shadow.surfaces.push(Arc::clone(&surfaces));
            self.before.push(Step::Call(Box::new(move || {
                let surfaces = surfaces.each_ref().map(|surface| surface.load(Relaxed));
                binding.make_current(if surfaces.contains(&0) { [0; 2] } else { surfaces });
            })));
        }
    }

    /// A flush hands an EGLImage on by implicit sync, so it must not return before the drawing is submitted.
    pub fn flush(&mut self) -> Option<()> {
        (!self.hold.has_images.get() || !self.hold.queue.names(ANY_TARGET)).then_some(())
    }

    pub fn enable(&mut self, capability: u32, is_enabled: bool) -> Option<()> {
        if capability == gl::PRIMITIVE_RESTART_FIXED_INDEX && self.shadow.api == Api::Es3 {
            self.shadow.restarts_primitives = is_enabled;
        }
        (capability != gl::DEBUG_OUTPUT_SYNCHRONOUS || !is_enabled).then_some(())
    }
}

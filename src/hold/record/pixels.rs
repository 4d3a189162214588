//! How much of the application's memory a texture upload reads.

use super::Recorder;
use crate::hold::gl::Api;
use crate::hold::shadow::UNPACK;

fn components(format: u32) -> Option<usize> {
    Some(match format {
        // Stencil, depth, red, green, blue, alpha, luminance, and the integer forms of the colours.
        0x1901..=0x1906 | 0x1909 | 0x8D94..=0x8D97 => 1,
        // Luminance with alpha, RG, its integer form, and depth with stencil.
        0x190A | 0x8227 | 0x8228 | 0x84F9 => 2,
        // RGB, BGR, sRGB, and the integer forms.
        0x1907 | 0x80E0 | 0x8C40 | 0x8D98 | 0x8D9A => 3,
        // The same with alpha.
        0x1908 | 0x80E1 | 0x8C42 | 0x8D99 | 0x8D9B => 4,
        _ => return None,
    })
}

/// The bytes of one value of a type that is not packed.
pub(super) fn scalar_size(kind: u32) -> Option<usize> {
    Some(match kind {
        // Bytes.
        0x1400 | 0x1401 => 1,
        // Shorts, and both tokens for half floats.
        0x1402 | 0x1403 | 0x140B | 0x8D61 => 2,
        // Integers, floats and fixed-point values.
        0x1404..=0x1406 | 0x140C => 4,
        _ => return None,
    })
}

fn pixel_size(format: u32, kind: u32) -> Option<usize> {
    let components = components(format)?;
    Some(match kind {
        // The packed types, by their size: 3_3_2; 4_4_4_4 to 5_6_5; 8_8_8_8 to 5_9_9_9; and 32F with 24_8.
        0x8032 | 0x8362 => 1,
        0x8033 | 0x8034 | 0x8363..=0x8366 => 2,
        0x8035 | 0x8036 | 0x8367 | 0x8368 | 0x84FA | 0x8C3B | 0x8C3E => 4,
        0x8DAD => 8,
        _ => scalar_size(kind)? * components,
    })
}

/// The bytes from an image's address to the end of its last pixel. `size` has one, two or three dimensions.
fn extent(unpack: [u32; 6], size: &[i32], pixel: usize) -> Option<usize> {
    let [alignment, row_length, skip_rows, skip_pixels, image_height, skip_images] = unpack.map(u128::from);
    let dimension = |index| size.get(index).map_or(Some(1), |size| u128::try_from(*size).ok());
    let (Some(width @ 1..), Some(height @ 1..), Some(depth @ 1..)) = (dimension(0), dimension(1), dimension(2)) else {
        return Some(0);
    };
    let (pixel, or) = (pixel as u128, |given, default| if given == 0 { default } else { given });
    let row = (or(row_length, width) * pixel).next_multiple_of(alignment.max(1));
    let images = if size.len() == 3 { (skip_images + depth - 1) * or(image_height, height) * row } else { 0 };
    (images + (skip_rows + height - 1) * row + (skip_pixels + width) * pixel).try_into().ok()
}

impl Recorder<'_> {
    pub fn pixel_store(&mut self, name: u32, value: i32) -> Option<()> {
        let known = if self.shadow.api == Api::Es2 { &UNPACK[..4] } else { &UNPACK };
        // Mesa refuses any other value, and keeps the old one.
        if let Some(index) = known.iter().position(|known| *known == name)
            && let Ok(value) = u32::try_from(value)
            && (index != 0 || [1, 2, 4, 8].contains(&value))
        {
            self.shadow.unpack[index] = value;
        }
        Some(())
    }

    pub fn pixels(&mut self, address: usize, size: &[i32], format: u32, kind: u32) -> Option<usize> {
        self.write();
        if self.shadow.unpack_buffer != 0 || address == 0 {
            return Some(address);
        }
        self.copy_readable(address, extent(self.shadow.unpack, size, pixel_size(format, kind)?)?)
    }

    pub fn compressed(&mut self, address: usize, bytes: i32) -> Option<usize> {
        self.write();
        if self.shadow.unpack_buffer != 0 || address == 0 {
            return Some(address);
        }
        // The core profile may apply the unpack state in blocks, and then reads more than it is told.
        let is_packed = self.shadow.api != Api::Core || self.shadow.unpack[1..] == [0; 5];
        is_packed.then(|| self.copy_readable(address, bytes.max(0) as usize))?
    }

    /// The address of a copy of memory that Mesa may never read, since it refuses the call or no shader uses the array.
    /// So the kernel does the copying, and where the memory ends, the copy is zeroes.
    pub(super) fn copy_readable(&mut self, address: usize, bytes: usize) -> Option<usize> {
        let copy = self.allocate(bytes)?;
        let source = std::ptr::with_exposed_provenance_mut::<u8>(address);
        let [local, remote] =
            [copy.as_mut_ptr(), source].map(|base| libc::iovec { iov_base: base.cast(), iov_len: bytes });
        // SAFETY: the kernel checks the source, and the copy has that length. Where a sandbox refuses the call, the
        // application's word is taken for it.
        unsafe {
            let is_refused = libc::process_vm_readv(libc::getpid(), &local, 1, &remote, 1, 0) < 0
                && std::io::Error::last_os_error().raw_os_error() != Some(libc::EFAULT);
            is_refused.then(|| copy.as_mut_ptr().copy_from_nonoverlapping(source, bytes));
        }
        Some(copy.as_ptr().expose_provenance())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_ends_at_its_last_pixel_and_not_at_the_end_of_that_row() {
        assert_eq!(extent([4, 0, 0, 0, 0, 0], &[3, 2], 3), Some(12 + 9));
        assert_eq!(extent([8, 5, 1, 2, 7, 9], &[3, 2], 2), Some(2 * 16 + 10));
        assert_eq!(extent([1, 0, 0, 0, 3, 1], &[2, 2, 2], 1), Some(2 * 6 + 2 + 2));
        assert_eq!([[0, 5], [5, -1]].map(|size| extent([4; 6], &size, 4)), [Some(0); 2]);
    }
}

//! The steps that upload and bind textures.

use std::ffi::c_void;
use std::ptr::without_provenance;

use super::dice::Dice;
use super::program::{Program, UNKNOWN};
use crate::drawer::*;

const STAGING_BYTES: usize = 1 << 15;
const LAYERS: [i32; 3] = [4, 4, 3];

/// The internal format, and the format, type and size of a pixel in memory.
type Format = (u32, u32, u32, usize);

const FORMATS: [Format; 5] = [
    (gl::RGBA8, gl::RGBA, gl::UNSIGNED_BYTE, 4),
    (gl::RGB8, gl::RGB, gl::UNSIGNED_BYTE, 3),
    (gl::R8, gl::RED, gl::UNSIGNED_BYTE, 1),
    (gl::RGB565, gl::RGB, gl::UNSIGNED_SHORT_5_6_5, 2),
    (gl::RG16F, gl::RG, gl::FLOAT, 8),
];

/// Each parameter, with its values. The first is GL's default.
const UNPACKING: [(u32, &[i32]); 6] = [
    (gl::UNPACK_ALIGNMENT, &[4, 1, 2, 8]),
    (gl::UNPACK_ROW_LENGTH, &[0, 0, 11, 13]),
    (gl::UNPACK_IMAGE_HEIGHT, &[0, 7]),
    (gl::UNPACK_SKIP_PIXELS, &[0, 1, 3]),
    (gl::UNPACK_SKIP_ROWS, &[0, 1, 2]),
    (gl::UNPACK_SKIP_IMAGES, &[0, 1, 2]),
];

#[derive(Clone, Copy)]
struct Texture {
    name: u32,
    /// `None` if it is compressed.
    format: Option<Format>,
    size: [i32; 2],
}

impl Texture {
    fn new(dice: &mut Dice) -> Self {
        let (name, data) = (bound_texture(), dice.bytes(256));
        gl!(TexImage2D(
            gl::TEXTURE_2D,
            0,
            gl::RGBA8 as i32,
            8,
            8,
            0,
            gl::RGBA,
            gl::UNSIGNED_BYTE,
            data.as_ptr().cast()
        ));
        Self { name, format: Some(FORMATS[0]), size: [8; 2] }
    }
}

pub struct Textures {
    all: [Texture; 3],
    bound: usize,
    unpacking: [i32; 6],
    staging: u32,
    is_staging_bound: bool,
}

impl Textures {
    pub fn new(dice: &mut Dice) -> Self {
        let ([width, height, depth], data, target) = (LAYERS, dice.bytes(192), gl::TEXTURE_2D_ARRAY);
        gl! {
            ActiveTexture(gl::TEXTURE1);
            BindTexture(target, generate(gl::GenTextures));
            TexStorage3D(target, 1, gl::RGBA8, width, height, depth);
            TexSubImage3D(target, 0, 0, 0, 0, width, height, depth, gl::RGBA, gl::UNSIGNED_BYTE, data.as_ptr().cast());
        }
        gl!(ActiveTexture(gl::TEXTURE0));
        let all = [(); 3].map(|()| Texture::new(dice));
        let staging = buffer(gl::PIXEL_UNPACK_BUFFER, &dice.bytes(STAGING_BYTES));
        Self { all, bound: 2, unpacking: UNPACKING.map(|(_, values)| values[0]), staging, is_staging_bound: true }
    }

    /// From the pointer to the end of the last pixel that an upload reads. A flat one has no `depth`.
    fn extent(&self, pixel: usize, [width, height]: [i32; 2], depth: Option<i32>) -> usize {
        let [alignment, row_length, image_height, pixels, rows, images] = self.unpacking.map(|value| value as usize);
        let (width, height) = (width as usize, height as usize);
        let row = (pixel * if row_length == 0 { width } else { row_length }).next_multiple_of(alignment);
        let image = row * if image_height == 0 { height } else { image_height };
        depth.map_or(0, |depth| (images + depth as usize - 1) * image)
            + (rows + height - 1) * row
            + (pixels + width) * pixel
    }
}

impl Program {
    fn source(&mut self, bytes: usize) -> *const c_void {
        if self.textures.is_staging_bound {
            without_provenance(8 * self.dice.below(64))
        } else {
            self.random_data(bytes)
        }
    }

    fn pixel_source(&mut self, pixel: usize, size: [i32; 2], depth: Option<i32>) -> *const c_void {
        self.source(self.textures.extent(pixel, size, depth))
    }

    fn texture(&mut self) -> &mut Texture {
        &mut self.textures.all[self.textures.bound]
    }

    pub fn set_unpack_state(&mut self) {
        let index = self.dice.below(UNPACKING.len());
        self.textures.unpacking[index] = self.dice.pick(UNPACKING[index].1);
        gl!(PixelStorei(UNPACKING[index].0, self.textures.unpacking[index]));
    }

    pub fn bind_unpack_buffer(&mut self) {
        self.textures.is_staging_bound = self.dice.one_in(3);
        gl!(BindBuffer(
            gl::PIXEL_UNPACK_BUFFER,
            if self.textures.is_staging_bound { self.textures.staging } else { 0 }
        ));
    }

    /// The deletion is what unbinds the old buffer.
    pub fn remake_unpack_buffer(&mut self) {
        gl!(DeleteBuffers(1, &self.textures.staging));
        self.textures.staging = buffer(gl::COPY_WRITE_BUFFER, &self.dice.bytes(STAGING_BYTES));
        self.textures.is_staging_bound = false;
    }

    pub fn bind_texture(&mut self) {
        self.textures.bound = self.dice.below(3);
        let wrap = self.dice.pick(&[gl::REPEAT, gl::MIRRORED_REPEAT]);
        gl! {
            BindTexture(gl::TEXTURE_2D, self.texture().name);
            TexParameteriv(gl::TEXTURE_2D, gl::TEXTURE_WRAP_S, self.lend(&wrap.to_ne_bytes()).cast());
        }
    }

    pub fn remake_texture(&mut self) {
        gl!(DeleteTextures(1, &self.texture().name));
        self.texture().name = bound_texture();
        self.specify_texture();
    }

    pub fn specify_texture(&mut self) {
        let (chosen, size) = (self.dice.pick(&FORMATS), [(); 2].map(|()| self.dice.between(1, 8)));
        let (internal, format, kind, pixel) = chosen;
        let data = self.pixel_source(pixel, size, None);
        gl!(TexImage2D(gl::TEXTURE_2D, 0, internal as i32, size[0], size[1], 0, format, kind, data));
        (self.texture().format, self.texture().size) = (Some(chosen), size);
    }

    /// A part of the bound texture: its corner and its size.
    fn region(&mut self) -> [[i32; 2]; 2] {
        let whole = self.texture().size;
        let size = whole.map(|most| self.dice.between(1, most));
        [[0, 1].map(|axis| self.dice.between(0, whole[axis] - size[axis])), size]
    }

    pub fn update_texture(&mut self) {
        let Some((_, format, kind, pixel)) = self.texture().format else { return };
        let [[x, y], size] = self.region();
        let data = self.pixel_source(pixel, size, None);
        gl!(TexSubImage2D(gl::TEXTURE_2D, 0, x, y, size[0], size[1], format, kind, data));
    }

    pub fn update_layers(&mut self) {
        let [width, height, depth] = LAYERS.map(|most| self.dice.between(1, most));
        let data = self.pixel_source(4, [width, height], Some(depth));
        gl! {
            ActiveTexture(gl::TEXTURE1);
            TexSubImage3D(gl::TEXTURE_2D_ARRAY, 0, 0, 0, 0, width, height, depth, gl::RGBA, gl::UNSIGNED_BYTE, data);
            ActiveTexture(gl::TEXTURE0);
        }
    }

    pub fn compress_texture(&mut self) {
        let format = if self.profile == Profile::Es { gl::COMPRESSED_RGB8_ETC2 } else { gl::COMPRESSED_RED_RGTC1 };
        // Mesa may apply the unpack state to compressed data too.
        for (index, (name, values)) in UNPACKING.into_iter().enumerate() {
            self.textures.unpacking[index] = values[0];
            gl!(PixelStorei(name, values[0]));
        }
        gl!(CompressedTexImage2D(gl::TEXTURE_2D, 0, format, 8, 8, 0, 32, self.source(32)));
        self.texture().format = None;
    }

    pub fn copy_to_texture(&mut self) {
        if self.texture().format == Some(FORMATS[0]) {
            let [[x, y], [width, height]] = self.region();
            gl!(CopyTexSubImage2D(gl::TEXTURE_2D, 0, x, y, 4, 4, width, height));
        }
    }

    /// Each fails, and so must leave no mark on how later uploads are measured.
    pub fn bad_upload(&mut self) {
        let data = self.pixel_source(4, [1, 1], None);
        match self.dice.below(6) {
            0 => gl!(PixelStorei(gl::UNPACK_ALIGNMENT, self.dice.pick(&[0, 3, 16]))),
            1 => gl!(PixelStorei(self.dice.pick(&UNPACKING).0, -1)),
            2 if self.profile == Profile::Core => {
                gl!(BindBuffer(gl::PIXEL_UNPACK_BUFFER, UNKNOWN));
                self.specify_texture();
                self.forget_error();
            }
            3 => gl!(TexSubImage2D(gl::TEXTURE_2D, 0, 0, 0, -1, 1, gl::RGBA, gl::UNSIGNED_BYTE, data)),
            4 => gl!(TexSubImage2D(gl::TEXTURE_2D, 0, 0, 0, 1, 1, gl::RGBA, 0, data)),
            _ => gl!(TexSubImage2D(gl::TEXTURE_2D, 0, 99, 0, 1, 1, gl::RGBA, gl::UNSIGNED_BYTE, data)),
        }
    }
}

//! The picture that programs are given to show, and what is read back from a screen.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;

pub const WIDTH: usize = 320;
pub const HEIGHT: usize = 240;
const FILM_FRAMES: usize = 12;

pub type Rgb = [u8; 3];

/// No two pixels are alike, so a picture that is shifted, scaled or stale does not pass.
fn pixel(x: usize, y: usize) -> Rgb {
    [x as u8, y as u8, (x / 2) as u8 ^ !(y as u8)]
}

/// Writes `picture.png`, and `film.rgba`, in which the picture rolls into place. Its last frame alone is the picture.
pub fn write_files(directory: &Path) {
    let mut rgba = Vec::new();
    for index in 0..WIDTH * HEIGHT {
        let [red, green, blue] = pixel(index % WIDTH, index / WIDTH);
        rgba.extend_from_slice(&[red, green, blue, 255]);
    }
    let frames = (0..FILM_FRAMES).rev().map(|rows| rgba.split_at(rows * WIDTH * 4));
    let film: Vec<_> = frames.flat_map(|(top, bottom)| [bottom, top]).collect();
    fs::write(directory.join("film.rgba"), film.concat()).unwrap();

    let file = File::create(directory.join("picture.png")).unwrap();
    let mut encoder = png::Encoder::new(file, WIDTH as u32, HEIGHT as u32);
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::NoCompression);
    encoder.write_header().unwrap().write_image_data(&rgba).unwrap();
}

pub struct Screen {
    pub width: usize,
    pub pixels: Vec<Rgb>,
}

impl Screen {
    pub fn from_png(path: &Path) -> Self {
        let mut reader = png::Decoder::new(BufReader::new(File::open(path).unwrap())).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let info = reader.next_frame(&mut bytes).unwrap();
        let pixels = bytes.chunks(info.color_type.samples()).map(|pixel| [pixel[0], pixel[1], pixel[2]]).collect();
        Self { width: info.width as usize, pixels }
    }

    /// Whether the whole picture is somewhere on the screen, exact to the bit.
    pub fn has_picture(&self) -> bool {
        let is_at = |corner: usize| {
            let matches = |x, y| self.pixels.get(corner + y * self.width + x) == Some(&pixel(x, y));
            (0..HEIGHT).all(|y| (0..WIDTH).all(|x| matches(x, y)))
        };
        let first = pixel(0, 0);
        self.pixels.iter().enumerate().any(|(corner, &found)| found == first && is_at(corner))
    }

    pub fn count(&self, colour: Rgb) -> usize {
        self.pixels.iter().filter(|&&pixel| pixel == colour).count()
    }
}

//! Choices that follow from a seed.

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

pub struct Dice(TestRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4)))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.next_u32() as usize % limit
    }

    pub fn between(&mut self, least: i32, most: i32) -> i32 {
        least + self.below((most - least + 1) as usize) as i32
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// From -1 to 1.
    pub fn float(&mut self) -> f32 {
        self.between(-99_999, 99_999) as f32 / 99_999.0
    }

    /// Bytes that make sense as floats, and so as any other type too.
    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let floats: Vec<_> = (0..count.div_ceil(4).min(61)).map(|_| self.float().to_ne_bytes()).collect();
        let mut bytes = floats.as_flattened().repeat(count / (4 * floats.len().max(1)) + 1);
        bytes.truncate(count);
        bytes
    }
}

//! The fuzzer's bytes, read as a row of choices. Past their end, every choice is 0.

pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// As many as are left, up to `count`.
    pub fn bytes(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(count.min(self.0.len()));
        self.0 = rest;
        taken
    }

    /// Bytes after their count.
    pub fn counted(&mut self) -> &'a [u8] {
        let count = self.byte().into();
        self.bytes(count)
    }

    pub fn byte(&mut self) -> u8 {
        self.bytes(1).first().copied().unwrap_or(0)
    }

    pub fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    /// One byte gives a small number or one of the highest, so that two of them are often equal. Any other takes nine.
    pub fn number(&mut self) -> u64 {
        match self.byte() {
            small @ ..0xC0 => small.into(),
            high @ 0xF0.. => u64::MAX - u64::from(0xFF - high),
            _ => self.bytes(8).iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)),
        }
    }
}

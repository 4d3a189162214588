//! A copy of an event that the application read from its KMS fd.

use crate::egl::error::{Code, Result};

/// `struct drm_event`: a type, then the length of the whole event.
const HEADER: usize = 8;
const MAX_LENGTH: usize = 4096;

/// Vblank, flip and CRTC sequence, whose structs are all of one size. Other types belong to single drivers.
const CORE_TYPES: std::ops::RangeInclusive<u32> = 1..=3;
const CORE_LENGTH: usize = 32;

/// In words, so that the callback can read its 64-bit fields in place.
pub struct DrmEvent(Box<[u64]>);

impl DrmEvent {
    /// `read` gives that many bytes from the event's start. It is never asked for more than the event claims to have.
    pub fn copy<'a>(read: impl Fn(usize) -> &'a [u8]) -> Result<Self> {
        let header = read(HEADER);
        let field = |at: usize| u32::from_ne_bytes(std::array::from_fn(|index| header[at + index]));
        let length = field(4) as usize;
        if length < if CORE_TYPES.contains(&field(0)) { CORE_LENGTH } else { HEADER } {
            return Err(Code::BadParameter.because("the DRM event is too short for its type"));
        }
        if length > MAX_LENGTH {
            return Err(Code::BadParameter.because("the DRM event is longer than 4096 bytes"));
        }
        let word = |bytes: &[u8]| u64::from_ne_bytes(std::array::from_fn(|index| *bytes.get(index).unwrap_or(&0)));
        Ok(Self(read(length).chunks(8).map(word).collect()))
    }

    pub fn words(&self) -> &[u64] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn an_event_is_copied_whole_or_refused_and_never_read_past_its_length(
            kind in prop_oneof![0..5u32, any::<u32>()],
            length in prop_oneof![0..40u32, 4090..4100u32, any::<u32>()],
            fill in any::<u8>(),
        ) {
            let mut bytes = [kind.to_ne_bytes(), length.to_ne_bytes()].concat();
            bytes.resize(length.clamp(8, 4096) as usize, fill);
            let copy = DrmEvent::copy(|count| &bytes[..count]);
            let shortest = if matches!(kind, 1..=3) { 32 } else { 8 };
            prop_assert_eq!(copy.is_ok(), (shortest..=4096).contains(&length));
            if let Ok(copy) = copy {
                let copied: Vec<u8> = copy.words().iter().flat_map(|word| word.to_ne_bytes()).collect();
                prop_assert_eq!(&copied[..bytes.len()], &bytes[..]);
            }
        }
    }
}

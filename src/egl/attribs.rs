//! An attribute list, as a typed value.

use super::error::{Code, Result};
use crate::cl;
use crate::khronos::tokens;
use crate::khronos::{EGLAttrib, EGLenum};

const MAX_PAIRS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    Status,
    Condition,
    Fd,
    ClEvent,
    Event,
    ValueLow,
    ValueHigh,
}

const NAMES: [(EGLenum, Name); 7] = [
    (tokens::SYNC_STATUS, Name::Status),
    (tokens::SYNC_CONDITION, Name::Condition),
    (tokens::SYNC_NATIVE_FENCE_FD, Name::Fd),
    (tokens::CL_EVENT_HANDLE, Name::ClEvent),
    (tokens::SYNC_METAL_SHARED_EVENT_OBJECT, Name::Event),
    (tokens::SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO, Name::ValueLow),
    (tokens::SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI, Name::ValueHigh),
];

/// A set of names.
#[derive(Clone, Copy, Default)]
pub struct Names(u8);

impl Names {
    pub const NONE: Self = Self(0);

    pub const fn and(self, name: Name) -> Self {
        Self(self.0 | 1 << name as u8)
    }
}

/// A list's flaw is kept for [`allow`](Self::allow), since a bad display, sync or type is the error to report first.
#[derive(Default)]
pub struct Attribs {
    given: Names,
    values: [EGLAttrib; NAMES.len()],
    flaw: Option<&'static str>,
    /// Filled in by the loader, which alone can vouch for a pointer.
    pub cl_event: Option<cl::Handle>,
}

impl Attribs {
    /// Reads up to `EGL_NONE` or the first flaw, and no further. Of two values for one name, the later holds.
    pub fn parse(mut next: impl FnMut() -> EGLAttrib) -> Self {
        let mut attribs = Self::default();
        for pairs in 0.. {
            let token = next();
            if token == tokens::NONE as EGLAttrib {
                break;
            }
            match NAMES.iter().find(|(known, _)| *known as EGLAttrib == token) {
                _ if pairs == MAX_PAIRS => attribs.flaw = Some("the list has more than 64 attributes"),
                None => attribs.flaw = Some("the list has an attribute that no sync type takes"),
                Some(&(_, name)) => {
                    attribs.given = attribs.given.and(name);
                    attribs.values[name as usize] = next();
                    continue;
                }
            }
            break;
        }
        attribs
    }

    pub fn allow(&self, names: Names) -> Result<()> {
        let stray = (self.given.0 & !names.0 != 0).then_some("the list has an attribute that is not allowed here");
        self.flaw.or(stray).map_or(Ok(()), |flaw| Err(Code::BadAttribute.because(flaw)))
    }

    pub fn get(&self, name: Name) -> Option<EGLAttrib> {
        (self.given.and(name).0 == self.given.0).then(|| self.values[name as usize])
    }

    /// The value, which must be one of `valid`.
    pub fn one_of(&self, name: Name, valid: [EGLenum; 2], otherwise: &'static str) -> Result<Option<EGLenum>> {
        let find = |value| valid.into_iter().find(|token| *token as EGLAttrib == value);
        self.get(name).map(|value| find(value).ok_or(Code::BadAttribute.because(otherwise))).transpose()
    }

    /// Whether the sync is to be created signalled.
    pub fn is_signalled(&self) -> Result<bool> {
        let valid = [tokens::SIGNALED, tokens::UNSIGNALED];
        Ok(self.one_of(Name::Status, valid, "EGL_SYNC_STATUS is not a status")? == Some(tokens::SIGNALED))
    }

    /// Half of a 64-bit value. It is negative if it came through an `EGLint`, and is not sign-extended then.
    pub fn half(&self, name: Name) -> Result<Option<u64>> {
        let bits = |value| u32::try_from(value).or(i32::try_from(value).map(i32::cast_unsigned)).map(u64::from);
        let too_wide = Code::BadAttribute.because("a half of the signal value has more than 32 bits");
        self.get(name).map(|value| bits(value).or(Err(too_wide))).transpose()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn word() -> impl Strategy<Value = EGLAttrib> {
        prop_oneof![50 => (0..NAMES.len()).prop_map(|index| NAMES[index].0 as EGLAttrib), 1 => any::<EGLAttrib>()]
    }

    proptest! {
        #[test]
        fn a_list_is_never_read_past_its_end_and_its_last_values_hold(
            pairs in prop::collection::vec((word(), any::<EGLAttrib>()), 0..80),
        ) {
            let mut words = pairs.iter().flat_map(|&(name, value)| [name, value]).chain([tokens::NONE as EGLAttrib]);
            let attribs = Attribs::parse(|| words.next().expect("a read past EGL_NONE"));
            let known = pairs.iter().all(|(token, _)| NAMES.iter().any(|(name, _)| *name as EGLAttrib == *token));
            prop_assert_eq!(attribs.allow(Names(u8::MAX)).is_ok(), known && pairs.len() <= 64);
            for (token, name) in NAMES.into_iter().filter(|_| attribs.flaw.is_none()) {
                let last = pairs.iter().rfind(|pair| pair.0 == token as EGLAttrib).map(|pair| pair.1);
                prop_assert_eq!(attribs.get(name), last);
            }
        }
    }
}

//! The dispatch tables of held contexts.

use std::sync::LazyLock;

use super::dispatch::GLAPI;
use super::{gl, thunks};

#[allow(clippy::all, clippy::undocumented_unsafe_blocks, unused_variables)]
mod generated {
    use crate::hold::gl::{self, ACTIVE_ATTRIBUTES, ACTIVE_UNIFORMS};
    use crate::hold::names::Kind::*;
    use crate::hold::now::*;
    use crate::hold::record::{clear_values, parameter_values, record};

    include!(concat!(env!("OUT_DIR"), "/entries.rs"));
}

pub struct Tables {
    /// Every call blocks until the hold has ended.
    pub blocking: Vec<usize>,
    /// The same, but for the calls of the allowlist.
    pub recording: Vec<usize>,
}

/// `None` if Mesa or the processor does not allow holds.
pub static TABLES: LazyLock<Option<Tables>> = LazyLock::new(|| {
    let glapi = GLAPI.as_ref()?;
    let blocking: Vec<_> = (0..glapi.slots).map(thunks::address).collect::<Option<_>>()?;
    let (slots, mut recording): (Vec<_>, _) =
        (gl::names(gl::ALLOWED).map(|name| glapi.slot(name)).collect(), blocking.clone());
    generated::for_each(|index, entry| _ = slots[index].map(|slot| recording[slot] = entry.expose_provenance()));
    Some(Tables { blocking, recording })
});

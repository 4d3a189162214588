//! An EGL driver for Linux DRM that owns every sync object and hosts Mesa for rendering.
//!
//! Each module imports only from those after it: `loader`, `egl`, `hold`, `cl`, `drivers`, `host`, `winsys`, `trace`, `pipe`,
//! `khronos`, `util`.
//! `docs/architecture.md` follows one fence through them, and gives the order of all locks.

#![allow(non_snake_case, reason = "the crate's name is the library's, and entry points have EGL's names")]

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("Fenceline needs 64-bit Linux: a sync's handle holds its display, its slot and a generation");

mod cl;
mod drivers;
mod egl;
mod hold;
mod host;
mod khronos;
mod loader;
mod pipe;
mod trace;
mod util;
mod winsys;

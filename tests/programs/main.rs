//! Unmodified programs from Debian, on the X11, Wayland, GBM, device and surfaceless platforms.

mod eglinfo;
mod kmscube;
mod piglit;
mod process;
mod servers;
mod wayland;
mod x11;

use std::process::ExitCode;

fn main() -> ExitCode {
    let suites = [eglinfo::tests(), kmscube::tests(), piglit::tests(), wayland::tests(), x11::tests()];
    fenceline_tests::run(suites.into_iter().flatten())
}

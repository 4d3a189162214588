//! Toolkits, players, a browser and compositors of Debian 13, each on Fenceline and on plain Mesa.
//!
//! The suite runs as root in the mesa25 tree, after `build`, beside this file, has made its C files. Its Vulkan
//! test runs alone in the mesa26 tree, as an ordinary user.

mod chromium;
mod clients;
mod compositors;
mod dma_bufs;
mod picture;
#[path = "../programs/process.rs"]
#[allow(dead_code, reason = "the other suite uses the rest")]
mod process;
mod scanout;
mod servers;
mod session;
mod timelines;
mod vulkan;

use std::process::ExitCode;

fn main() -> ExitCode {
    if vulkan::is_mesa_26() {
        return fenceline_tests::run(vulkan::tests());
    }
    let suites = [clients::tests(), chromium::tests(), compositors::tests(), dma_bufs::tests()];
    fenceline_tests::run(suites.into_iter().flatten().map(session::on_fenceline_and_mesa).chain(timelines::tests()))
}

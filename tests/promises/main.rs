//! What other people's programs rely on, and so must not change by accident.

mod circles;
mod first_release;
mod header;
mod layers;
mod libraries;
mod shared_page;
mod socket_fence;

use fenceline_tests::Need;

fn main() -> std::process::ExitCode {
    let modules =
        [libraries::tests, header::tests, shared_page::tests, socket_fence::tests, layers::tests, circles::tests];
    let on_host = modules.into_iter().flat_map(|tests| tests()).map(|test| test.needs(&[Need::Host]));
    fenceline_tests::run(on_host.chain(first_release::tests()))
}

//! Where the tests find the tree and the build.

use std::env;
use std::path::{Path, PathBuf};

pub(crate) const SCRATCH_VARIABLE: &str = "FENCELINE_TEST_SCRATCH";

/// The root of the checkout.
pub fn tree() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the tests crate is inside the tree")
}

/// Cargo's target directory, which holds this executable as `PROFILE/deps/NAME`.
pub fn target() -> PathBuf {
    let executable = env::current_exe().expect("/proc is mounted");
    executable.ancestors().nth(3).expect("a test lives in cargo's target directory").to_owned()
}

/// The driver under test.
pub fn library() -> PathBuf {
    let named = env::var_os("FENCELINE_LIBRARY").filter(|path| !path.is_empty());
    let path = named.map_or_else(|| target().join("release/libEGL_fenceline.so"), PathBuf::from);
    std::path::absolute(path).expect("the current directory exists")
}

/// The tail library of the same build.
pub fn tail_library() -> PathBuf {
    library().with_file_name("libEGL_fenceline_tail.so")
}

/// A directory for this test process alone, removed when it ends.
pub fn scratch() -> PathBuf {
    env::var_os(SCRATCH_VARIABLE).expect("the harness started this process").into()
}

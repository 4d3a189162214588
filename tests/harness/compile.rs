//! C files of the tree, compiled once and kept under `target/`.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use nix::unistd::{AccessFlags, access};

use crate::paths;

/// A program or library of one C file. The tree's `include/` is on its search path.
#[derive(Clone, Copy, Hash)]
pub struct CProgram {
    /// From the root of the tree.
    pub source: &'static str,
    /// Such as `-shared`, `-fPIC` or `-DNAME`.
    pub flags: &'static [&'static str],
    /// Names for pkg-config.
    pub packages: &'static [&'static str],
}

impl CProgram {
    /// The built file. It is rebuilt when the flags, the source or a header beside it or in `include/EGL` changes.
    pub fn path(&self) -> PathBuf {
        let source = paths::tree().join(self.source);
        let mut inputs: Vec<_> = [source.parent().unwrap(), &paths::tree().join("include/EGL")]
            .iter()
            .flat_map(|directory| fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()))
            .filter(|path| *path == source || path.extension().is_some_and(|extension| extension == "h"))
            .collect();
        inputs.sort();
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        inputs.iter().for_each(|input| fs::read(input).unwrap().hash(&mut hasher));

        let built = place_for(&Path::new(&format!("{:016x}", hasher.finish())).join(source.file_stem().unwrap()));
        if !built.exists() {
            let directory = built.parent().unwrap();
            fs::create_dir_all(directory).unwrap();
            // Another test may be building it too, so it takes its name only when it is whole.
            let partial = tempfile::NamedTempFile::new_in(directory).unwrap().into_temp_path();
            fs::remove_file(&partial).unwrap();
            let mut cc = Command::new("cc");
            cc.args(["-O1", "-g", "-Wall", "-Wextra", "-Werror", "-I"]).arg(paths::tree().join("include"));
            cc.arg("-o").arg(&partial).arg(source).args(self.flags);
            if !self.packages.is_empty() {
                let flags = output_of(Command::new("pkg-config").args(["--cflags", "--libs"]).args(self.packages));
                cc.args(flags.split_whitespace());
            }
            output_of(&mut cc);
            partial.persist(&built).unwrap();
        }
        built
    }
}

/// A guest's ordinary user may read `target/` but not write it, and builds what is not there in a place of its own.
fn place_for(program: &Path) -> PathBuf {
    let under = |directory: &Path| directory.join("test-programs").join(program);
    let shared = under(&paths::target());
    if shared.exists() || access(&paths::target(), AccessFlags::W_OK).is_ok() {
        return shared;
    }
    under(env::var_os("XDG_RUNTIME_DIR").expect("a user who cannot write target/ has XDG_RUNTIME_DIR").as_ref())
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}\n{}", output.status, String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

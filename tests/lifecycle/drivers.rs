//! The ways in which a program can come to Mesa, for rules that hold in all of them.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use fenceline_client::manifest::{self, MESA};
use fenceline_tests::paths::{library, scratch, tail_library};
use fenceline_tests::{CProgram, output_of};

#[derive(Clone, Copy, Debug)]
pub enum Driver {
    Mesa,
    Fenceline,
    Installed,
    Disabled,
    InstalledAndDisabled,
}

impl Driver {
    pub const ALL: [Self; 5] =
        [Self::Mesa, Self::Fenceline, Self::Installed, Self::Disabled, Self::InstalledAndDisabled];

    pub fn configure(self, command: &mut Command) {
        let libraries: Vec<PathBuf> = match self {
            Self::Mesa => vec![MESA.into()],
            Self::Fenceline | Self::Disabled => vec![library()],
            Self::Installed | Self::InstalledAndDisabled => vec![library(), MESA.into(), tail_library()],
        };
        let manifests = libraries.iter().enumerate().map(|(index, library)| {
            let path = scratch().join(format!("{self:?}-{index}.json"));
            manifest::write(&path, library).map(|()| path).unwrap()
        });
        command.env(manifest::VARIABLE, env::join_paths(manifests).unwrap());
        if matches!(self, Self::Disabled | Self::InstalledAndDisabled) {
            command.env("FENCELINE_DISABLE", "1");
        }
    }

    /// Runs a program that prints its `EGL_VENDOR` and succeeds.
    #[track_caller]
    pub fn run(self, program: CProgram, arguments: &[&str]) {
        let mut command = Command::new(program.path());
        self.configure(command.args(arguments));
        let prefix = if matches!(self, Self::Fenceline | Self::Installed) { "Fenceline on " } else { "" };
        assert_eq!(output_of(&mut command), format!("{prefix}Mesa Project\n"), "{self:?}");
    }
}

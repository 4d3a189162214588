//! Starting the command, and reading what it prints.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use fenceline_client::manifest;
use fenceline_tests::{CProgram, Need, Test, paths};
use serde_json::Value;

pub const DIRECTORIES: &str = "__EGL_VENDOR_LIBRARY_DIRS";

pub const FAULTY_VENDOR: CProgram =
    CProgram { source: "tests/command/faulty_vendor.c", flags: &["-shared", "-fPIC"], packages: &[] };

/// Tests that no device bears on.
pub fn on_host<const N: usize>(tests: [Test; N]) -> Vec<Test> {
    tests.into_iter().map(|test| test.needs(&[Need::Host])).collect()
}

/// The command of the build under test.
pub fn executable() -> PathBuf {
    paths::library().with_file_name("fenceline")
}

pub fn fenceline(arguments: &[&str]) -> Command {
    let mut command = at(&executable());
    command.args(arguments);
    command
}

/// A program in the scratch directory, on a system where Mesa is the only vendor.
pub fn at(program: &Path) -> Command {
    let mut command = Command::new(program);
    command.current_dir(paths::scratch()).env(DIRECTORIES, vendors("system", &[("50_mesa.json", manifest::MESA)]));
    for name in [manifest::VARIABLE, "FENCELINE_LIBRARY", "OPENCL_LAYERS", "DISPLAY", "WAYLAND_DISPLAY", "NO_COLOR"] {
        command.env_remove(name);
    }
    command
}

/// A directory of manifests, given as their names and libraries.
pub fn vendors(directory: &str, manifests: &[(&str, impl AsRef<Path>)]) -> PathBuf {
    let directory = paths::scratch().join(directory);
    fs::create_dir_all(&directory).unwrap();
    manifests.iter().for_each(|(name, library)| manifest::write(&directory.join(name), library).unwrap());
    directory
}

/// The manifests of a system with Fenceline installed.
pub fn installed() -> PathBuf {
    let (front, tail) = (("40_fenceline.json", paths::library()), ("60_fenceline_tail.json", paths::tail_library()));
    vendors("installed", &[front, ("50_mesa.json", manifest::MESA.into()), tail])
}

/// Copies the command into `directory`, with links to the given libraries beside it.
pub fn copy_command(directory: impl AsRef<OsStr>, libraries: &[PathBuf]) -> PathBuf {
    let directory = paths::scratch().join(directory.as_ref());
    fs::create_dir_all(&directory).unwrap();
    for library in libraries {
        std::os::unix::fs::symlink(library, directory.join(library.file_name().unwrap())).unwrap();
    }
    fs::copy(executable(), directory.join("fenceline")).unwrap();
    directory.join("fenceline")
}

pub struct Ended {
    pub status: ExitStatus,
    pub out: String,
    pub err: String,
}

/// Runs a command to its end, and checks its exit status.
#[track_caller]
pub fn exits(command: &mut Command, code: i32) -> Ended {
    let ended = finish(command);
    assert_eq!(ended.status.code(), Some(code), "{command:?}\n{}\n{}", ended.out, ended.err);
    ended
}

pub fn finish(command: &mut Command) -> Ended {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).expect("it prints UTF-8"));
    Ended { status: output.status, out, err }
}

#[track_caller]
pub fn mentions(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in:\n{text}"));
}

/// `doctor --json` with these manifests and no OpenCL driver.
pub fn doctor(manifests: &Path) -> Command {
    let mut command = fenceline(&["doctor", "--json"]);
    command.env(DIRECTORIES, manifests).env("OCL_ICD_VENDORS", vendors("no-opencl", &[] as &[(&str, &str)]));
    command
}

/// The JSON of a doctor whose exit status and report agree on `healthy`.
#[track_caller]
pub fn report(command: &mut Command, healthy: bool) -> Value {
    let report: Value = serde_json::from_str(&exits(command, i32::from(!healthy)).out).unwrap();
    assert_eq!(report["healthy"], healthy);
    report
}

/// The check of a section whose name ends so.
#[track_caller]
pub fn check<'a>(report: &'a Value, section: &str, name: &str) -> &'a Value {
    let is_named = |check: &&Value| check["name"].as_str().unwrap().ends_with(name);
    report[section].as_array().unwrap().iter().find(is_named).unwrap_or_else(|| panic!("no {name} in {report:#}"))
}

/// Checks a check's status, and what its detail and remedy say.
#[track_caller]
pub fn says(check: &Value, status: &str, parts: &[&str]) {
    assert_eq!(check["status"], status, "{check:#}");
    assert_eq!(check["remedy"].is_string(), status != "ok", "all but ok comes with a remedy: {check:#}");
    mentions(&format!("{} {}", check["detail"].as_str().unwrap(), check["remedy"].as_str().unwrap_or("")), parts);
}

//! `fenceline run`.

use std::ffi::OsStr;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use fenceline_client::{Device, Display, manifest, opencl};
use fenceline_tests::{Channel, Peer, Test, paths, test};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::*;

/// Prints the file name of each library in libglvnd's list, once.
const LIST_LIBRARIES: &str =
    r#"IFS=:; cat $__EGL_VENDOR_LIBRARY_FILENAMES | grep -o 'lib[A-Za-z_]*\.so[.0-9]*"' | tr -d '"' | uniq"#;

pub fn tests() -> Vec<Test> {
    let mut tests = on_host([
        test!(run_loads_the_opencl_layer),
        test!(run_keeps_the_users_opencl_layers),
        test!(run_puts_fenceline_where_an_install_would),
        test!(run_still_loads_other_vendors).builds(FAULTY_VENDOR),
        test!(run_reaches_a_child_whose_fds_were_closed),
        test!(run_reaches_a_child_that_outlives_the_program),
        test!(run_passes_on_arguments_and_the_exit_status),
        test!(run_passes_on_signals_and_leaves_nothing_behind),
        test!(run_works_from_a_directory_with_any_name),
        test!(run_fails_as_env_does),
    ]);
    tests.push(test!(run_gives_the_display_and_each_device_to_fenceline));
    tests
}

/// Runs `entry` under `fenceline run` and then `wrapper`, and returns the number that it sends.
fn under_run(wrapper: &[&str], entry: fn(Channel)) -> u64 {
    let executable = executable();
    let tool = [&[executable.to_str().unwrap(), "run"], wrapper].concat();
    let system = vendors("system", &[("50_mesa.json", manifest::MESA)]);
    let peer = Peer::spawn_under(&tool, entry, |command| {
        command.env_remove(manifest::VARIABLE).env_remove("FENCELINE_LIBRARY").env(DIRECTORIES, system);
    });
    peer.receive_number()
}

fn count_fencelines_devices(parent: Channel) {
    fenceline_tests::display();
    let displays = Device::all().unwrap().into_iter().filter_map(|it| Display::on_device(it).ok()?.initialize().ok());
    let vendors: Vec<String> = displays.map(|display| display.vendor().unwrap()).collect();
    assert!(!vendors.is_empty() && vendors.iter().all(|vendor| vendor.starts_with("Fenceline")), "{vendors:?}");
    parent.send(Device::all().unwrap().len() as u64, &[]);
}

fn run_gives_the_display_and_each_device_to_fenceline() {
    assert_eq!(under_run(&[], count_fencelines_devices), Device::all().unwrap().len() as u64);
}

fn run_loads_the_opencl_layer() {
    fn count_platforms(parent: Channel) {
        fenceline_tests::display();
        let has_layer = |it: &opencl::Platform| it.extensions().unwrap().iter().any(|name| name == "cl_khr_egl_event");
        parent.send(opencl::platforms().unwrap().into_iter().filter(has_layer).count() as u64, &[]);
    }
    assert!(under_run(&[], count_platforms) > 0);
}

fn run_keeps_the_users_opencl_layers() {
    let mut command = fenceline(&["run", "printenv", "OPENCL_LAYERS"]);
    let layers = exits(command.env("OPENCL_LAYERS", "/old/libEGL_fenceline.so.0:/mine.so"), 0).out;
    assert_eq!(layers, format!("{}:/mine.so\n", paths::library().canonicalize().unwrap().display()));
}

fn run_puts_fenceline_where_an_install_would() {
    let first = vendors("etc", &[("90_local.json", "liblocal.so")]);
    let second = vendors(
        "usr",
        &[
            ("10_nvidia.json", "libEGL_nvidia.so.0"),
            ("40_fenceline.json", "libEGL_fenceline.so.7"),
            ("45_early.json", "libearly.so"),
            ("50_mesa.json", "libEGL_mesa.so.0"),
            ("55_late.json", "liblate.so"),
            ("60_fenceline_tail.json", "libEGL_fenceline_tail.so.7"),
            ("70_last.json", "liblast.so"),
        ],
    );
    let order = |variable: &str, value: String| {
        exits(fenceline(&["run", "sh", "-c", LIST_LIBRARIES]).env(variable, value), 0).out.replace('\n', " ")
    };
    let (first, second) = (first.display(), second.display());
    assert_eq!(
        order(DIRECTORIES, format!("{first}:{second}")),
        "liblocal.so libEGL_nvidia.so.0 libEGL_fenceline.so libearly.so libEGL_mesa.so.0 liblate.so \
         libEGL_fenceline_tail.so liblast.so "
    );
    assert_eq!(
        order(manifest::VARIABLE, format!("{second}/50_mesa.json:{second}/10_nvidia.json")),
        "libEGL_fenceline.so libEGL_mesa.so.0 libEGL_fenceline_tail.so libEGL_nvidia.so.0 "
    );
    assert_eq!(order(manifest::VARIABLE, String::new()), "libEGL_fenceline.so libEGL_fenceline_tail.so ");
}

fn run_still_loads_other_vendors() {
    let system = vendors("two", &[("10_other.json", FAULTY_VENDOR.path()), ("50_mesa.json", manifest::MESA.into())]);
    let ended = exits(fenceline(&["run"]).arg(executable()).arg("doctor").env(DIRECTORIES, system), 0);
    mentions(&ended.out, &[&format!("loaded {}", FAULTY_VENDOR.path().display()), "Fenceline serves EGL"]);
}

fn run_reaches_a_child_whose_fds_were_closed() {
    let close = r#"( for fd in /proc/self/fd/*; do fd=${fd##*/}; ((fd > 2)) && exec {fd}>&-; done; exec "$0" ); exit"#;
    assert!(under_run(&["bash", "-c", close], count_fencelines_devices) > 0);
}

fn run_reaches_a_child_that_outlives_the_program() {
    let detach = r#"( while [[ -e /proc/$$/fd/0 ]]; do sleep 0.01; done; exec "$0" ) <&0 &"#;
    assert!(under_run(&["bash", "-c", detach], count_fencelines_devices) > 0);
}

fn run_passes_on_arguments_and_the_exit_status() {
    let mut command =
        fenceline(&["run", "sh", "-c", r#"printf '[%s]' "$@"; exit 42"#, "sh", "--help", "", "a b", "--"]);
    let output = command.arg(OsStr::from_bytes(b"\xff")).output().unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(42), &b"[--help][][a b][--][\xff]"[..]));
    assert_eq!(exits(&mut fenceline(&["run", "echo", "-h", "--version"]), 0).out, "-h --version\n");
}

fn run_passes_on_signals_and_leaves_nothing_behind() {
    let empty = vendors("empty", &[] as &[(&str, &str)]);
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGPIPE, Signal::SIGKILL] {
        let mut command = fenceline(&["run", "env", "--default-signal", "sh", "-c", "echo $$; exec sleep 600"]);
        command.envs(["TMPDIR", "HOME", "XDG_RUNTIME_DIR"].map(|name| (name, &empty))).current_dir(&empty);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let pid = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        assert_eq!(pid, child.id().to_string());
        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal as i32));
        assert_eq!(fs::read_dir(&empty).unwrap().count(), 0);
    }
}

fn run_works_from_a_directory_with_any_name() {
    let command = copy_command(OsStr::from_bytes(b"a \"b\" \\ \n \xff"), &[paths::library(), paths::tail_library()]);
    let report = report(at(&command).arg("run").arg(&command).args(["doctor", "--json"]), true);
    mentions(report["manifests"][0]["detail"].as_str().unwrap(), &["a \"b\" \\ \n \\xff/libEGL_fenceline.so"]);
}

fn run_fails_as_env_does() {
    mentions(&exits(&mut fenceline(&["run", "no-such-program"]), 127).err, &["cannot run no-such-program"]);
    mentions(&exits(&mut fenceline(&["run", "/dev/null"]), 126).err, &["Permission denied"]);
    let misnamed = exits(fenceline(&["run", "true"]).env("FENCELINE_LIBRARY", "/no/such.so"), 125);
    mentions(&misnamed.err, &["FENCELINE_LIBRARY", "/no/such.so"]);

    let alone = copy_command("alone", &[]);
    mentions(&exits(at(&alone).args(["run", "true"]), 125).err, &["no libEGL_fenceline.so in", "alone"]);
    assert_eq!(exits(at(&alone).args(["run", "true"]).env("FENCELINE_LIBRARY", paths::library()), 0).err, "");
}

//! X11 clients behave as they do on Mesa.

use std::process::Command;

use fenceline_tests::{CProgram, Machine, Need, Test, test};

use crate::process::{Process, on_fenceline, on_mesa};
use crate::servers::XServer;

const HOLDER: CProgram =
    CProgram { source: "tests/programs/hold_after_clears.c", flags: &["-shared", "-fPIC"], packages: &[] };

pub fn tests() -> Vec<Test> {
    vec![
        test!(es2gears_runs_as_on_mesa).needs(&[Need::Host]),
        test!(es2gears_runs_on_xorg_with_a_gpu).needs(&[Need::On(&[Machine::Virgl])]),
        test!(glmark2_validates_the_scenes_that_it_does_on_mesa_with_holds_too).needs(&[Need::Host]),
    ]
}

/// Runs es2gears until its first frame count, and returns what it printed before that.
fn run_gears(server: &XServer, mut stdbuf: Command) -> (Process, Vec<String>) {
    let mut gears = Process::start(server.connect(stdbuf.args(["-oL", "es2gears_x11"])));
    gears.wait_until("es2gears counts its frames", |output| output.contains(" frames in "));
    let output = gears.output();
    let banner =
        output.lines().filter(|line| !line.contains("fenceline")).take_while(|line| !line.contains(" frames "));
    (gears, banner.map(str::to_owned).collect())
}

fn es2gears_runs_as_on_mesa() {
    let server = XServer::start();
    let (_, expected) = run_gears(&server, on_mesa("stdbuf"));
    let (gears, banner) = run_gears(&server, on_fenceline("stdbuf"));
    gears.assert_on_fenceline();
    assert_eq!(banner, expected);
}

fn es2gears_runs_on_xorg_with_a_gpu() {
    run_gears(&XServer::start(), on_fenceline("stdbuf")).0.assert_on_fenceline();
}

fn glmark2_validates_the_scenes_that_it_does_on_mesa_with_holds_too() {
    let server = XServer::start();
    let validate = |mut command: Command| Process::start(server.connect(command.args(["--validate", "--off-screen"])));
    let verdicts = |glmark: &Process| -> Vec<String> {
        glmark.output().lines().filter(|line| line.contains("Validation: ")).map(str::to_owned).collect()
    };
    let (mesa, fenceline) = (validate(on_mesa("glmark2-es2")), validate(on_fenceline("glmark2-es2")));
    let mut holding = on_fenceline("glmark2-es2");
    holding.env("LD_PRELOAD", HOLDER.path());
    let [mesa, fenceline, held] = [mesa, fenceline, validate(holding)].map(Process::finished);

    fenceline.assert_on_fenceline();
    assert!(verdicts(&mesa).iter().filter(|line| line.ends_with("Success")).count() >= 20, "Mesa itself fails");
    assert_eq!(verdicts(&fenceline), verdicts(&mesa));
    assert_eq!(verdicts(&held), verdicts(&mesa));
    let output = held.output();
    let recorded = output.lines().find_map(|line| line.strip_suffix(" draws behind a hold")?.parse::<usize>().ok());
    assert!(recorded >= Some(20), "{recorded:?} draws were recorded");
}

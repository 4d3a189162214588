//! A libEGL that is loaded again starts afresh, though the driver and Mesa have stayed.

use fenceline_tests::CProgram;
use fenceline_tests::prelude::*;

use crate::drivers::Driver;

const SOURCE: &str = "tests/lifecycle/reloaded.c";
const RELOADED: CProgram = CProgram { source: SOURCE, flags: &["-ldl", "-pthread"], packages: &[] };
const PLUGIN: CProgram = CProgram { source: SOURCE, flags: &["-shared", "-fPIC", "-DPLUGIN"], packages: &[] };

pub fn tests() -> Vec<Test> {
    let all = tests![
        after_a_reload_a_context_is_of_the_api_that_was_asked_for,
        after_a_reload_the_old_debug_callback_and_its_filter_are_gone,
        after_a_reload_the_old_labels_are_gone,
        after_a_reload_no_context_is_current,
        after_a_reload_a_display_that_was_left_initialized_is_not,
        a_second_libegl_is_no_reload,
    ];
    all.into_iter().map(|test| test.needs(&[Need::Host])).collect()
}

fn check(state: &str) {
    for driver in Driver::ALL {
        for loader in ["main", "thread"] {
            driver.run(RELOADED, &[state, loader, PLUGIN.path().to_str().unwrap()]);
        }
    }
}

fn after_a_reload_a_context_is_of_the_api_that_was_asked_for() {
    check("api");
}

fn after_a_reload_the_old_debug_callback_and_its_filter_are_gone() {
    check("callback");
}

fn after_a_reload_the_old_labels_are_gone() {
    check("labels");
}

fn after_a_reload_no_context_is_current() {
    check("context");
}

fn after_a_reload_a_display_that_was_left_initialized_is_not() {
    check("display");
}

fn a_second_libegl_is_no_reload() {
    egl();
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    let copy = fenceline_tests::paths::scratch().join("libEGL.so.1");
    std::fs::copy(maps.split_whitespace().find(|word| word.contains("/libEGL.so.1")).unwrap(), &copy).unwrap();
    Driver::ALL.into_iter().for_each(|driver| driver.run(RELOADED, &["second", "main", copy.to_str().unwrap()]));
}

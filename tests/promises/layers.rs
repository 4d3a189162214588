//! The driver's modules import only from the layers below them.

use std::fs;
use std::path::{Path, PathBuf};

use fenceline_tests::paths::tree;
use fenceline_tests::prelude::*;

/// From the top down.
const LAYERS: [&str; 11] =
    ["loader", "egl", "hold", "cl", "drivers", "host", "winsys", "trace", "pipe", "khronos", "util"];

pub fn tests() -> Vec<Test> {
    tests![imports_point_down, the_front_end_reaches_the_kernel_only_through_pipe, every_way_to_name_a_layer_is_noticed]
}

/// The driver's Rust files, each with its path from `src/`. The tail is a crate of its own.
pub fn sources() -> Vec<(PathBuf, String)> {
    let (root, mut files) = (tree().join("src"), Vec::new());
    let mut directories = vec![root.clone()];
    while let Some(directory) = directories.pop() {
        for path in fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() && path != root.join("tail") {
                directories.push(path);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                files.push((path.strip_prefix(&root).unwrap().to_owned(), fs::read_to_string(&path).unwrap()));
            }
        }
    }
    files
}

/// The first name of each path that starts at the crate's root, in the file at `path`.
fn imported(path: &Path, text: &str) -> Vec<String> {
    let code: String = text.lines().map(|line| line.split("//").next().unwrap()).collect();
    let depth = path.components().count() - usize::from(path.ends_with("mod.rs"));
    // An inline module has one more level to climb, and so names a sibling where this sees the root.
    let outside_tests = code.split("mod tests {").next().unwrap();
    let to_root = "super::".repeat(depth);
    let paths = code.split("crate::").skip(1).chain(outside_tests.split(&to_root).skip(1));

    let mut names = Vec::new();
    for path in paths {
        let (mut braces, mut starts_path) = (0, true);
        for token in path.split_inclusive(|letter: char| !letter.is_alphanumeric() && letter != '_') {
            let name = token.trim_end_matches(|letter: char| !letter.is_alphanumeric());
            if starts_path && !name.is_empty() {
                names.push(name.to_owned());
                starts_path = false;
            }
            braces += i32::from(token.ends_with('{')) - i32::from(token.ends_with('}'));
            starts_path |= braces == 1 && token.ends_with(',');
            if braces <= 0 || !path.starts_with('{') {
                break;
            }
        }
    }
    names
}

fn imports_point_down() {
    let rank = |name: &str| LAYERS.iter().position(|&layer| layer == name);
    let (mut imports, mut upward) = (0, Vec::new());
    for (path, text) in sources().into_iter().filter(|(path, _)| path != Path::new("lib.rs")) {
        let module = path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        let own = rank(module).unwrap_or_else(|| panic!("{path:?} is in no layer"));
        for name in imported(&path, &text) {
            imports += 1;
            // Anything else at the root could pass on a name from any layer.
            if rank(&name).is_none_or(|rank| rank < own) {
                upward.push(format!("{} uses {name}", path.display()));
            }
        }
    }
    assert!(imports > LAYERS.len() && upward.is_empty(), "{upward:#?}");
}

fn the_front_end_reaches_the_kernel_only_through_pipe() {
    let importers = |layer: &str| -> Vec<_> {
        let imports_it = |(path, text): &(PathBuf, String)| imported(path, text).iter().any(|name| name == layer);
        let above_drivers = |path: &PathBuf| LAYERS[..4].iter().any(|above| path.starts_with(above));
        sources().into_iter().filter(imports_it).map(|(path, _)| path).filter(above_drivers).collect()
    };
    assert_eq!(importers("winsys"), [] as [PathBuf; 0]);
    assert_eq!(importers("drivers"), [Path::new("egl/display.rs")], "only to create the screen");
}

fn every_way_to_name_a_layer_is_noticed() {
    let text = "use crate::egl::{Display, Sync};
        use crate::{cl, host::{self, Mesa}, loader::Table}; // crate::pipe
        fn f() { super::super::drivers::open(super::sibling()) }";
    assert_eq!(imported(Path::new("winsys/drm.rs"), text), ["egl", "cl", "host", "loader", "drivers"]);
}

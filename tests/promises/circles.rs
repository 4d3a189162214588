//! No modules import each other in a circle, in the driver or in the command.
//!
//! This compares siblings, each with all that is below it: a module and its own parts may use each other. A name that
//! is re-exported belongs to the file that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use fenceline_tests::paths::tree;
use fenceline_tests::prelude::*;

pub fn tests() -> Vec<Test> {
    tests![the_driver_has_no_import_circle, the_command_has_no_import_circle, every_kind_of_circle_is_noticed]
}

/// The names from the crate's root to a module or an item.
type Names = Vec<String>;

/// A path in a file, and the name that a `use` binds it to.
struct Import {
    path: Names,
    bound: Option<String>,
}

/// Words and single marks, with `::` as one. Comments, text and the file's own tests are left out.
fn tokens(text: &str) -> Vec<&str> {
    let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let (mut rest, mut tokens) = (text.split("mod tests {").next().unwrap(), Vec::new());
    while let Some(first) = rest.chars().next() {
        let after = |start: usize, end: &str| rest[start..].find(end).map_or(rest.len(), |at| start + at + end.len());
        let (length, is_code) = match rest.as_bytes() {
            [b'/', b'/', ..] => (after(2, "\n"), false),
            [b'#', b'"', ..] => (after(2, "\"#"), false),
            [b'\'', b'"', b'\'', ..] => (3, false),
            [b'"', text @ ..] => {
                let mut is_escaped = false;
                let ends = |&byte: &u8| {
                    let ends = byte == b'"' && !is_escaped;
                    is_escaped = byte == b'\\' && !is_escaped;
                    ends
                };
                (text.iter().position(ends).unwrap() + 2, false)
            }
            [b':', b':', ..] => (2, true),
            _ if is_word(first) => (rest.find(|letter| !is_word(letter)).unwrap_or(rest.len()), true),
            _ => (first.len_utf8(), !first.is_whitespace()),
        };
        tokens.extend(is_code.then_some(&rest[..length]));
        rest = &rest[length..];
    }
    tokens
}

/// Reads the path at the start of `rest`, which braces may make into many. Each comes with the name that it ends in.
fn paths(rest: &mut &[&str], mut path: Names) -> Vec<(Names, String)> {
    loop {
        match **rest {
            ["{", ..] => {
                let mut all = Vec::new();
                while let ["{" | ",", next, ..] = **rest {
                    *rest = &rest[1..];
                    all.extend(if next == "}" { Vec::new() } else { paths(rest, path.clone()) });
                }
                *rest = &rest[1..];
                return all;
            }
            [name, "::", ..] => {
                path.push(name.to_owned());
                *rest = &rest[2..];
            }
            [name, "as", alias, ..] => {
                *rest = &rest[3..];
                return vec![([path, vec![name.to_owned()]].concat(), alias.to_owned())];
            }
            _ => {
                path.extend(rest.split_off_first().map(|&name| name.to_owned()));
                let name = path.iter().rfind(|&name| name != "self").cloned().unwrap_or_default();
                return vec![(path, name)];
            }
        }
    }
}

fn imports(text: &str) -> Vec<Import> {
    let tokens = tokens(text);
    let (mut rest, mut imports) = (&tokens[..], Vec::new());
    while !rest.is_empty() {
        let before = &tokens[..tokens.len() - rest.len()];
        if rest.get(1) != Some(&"::") || before.ends_with(&["(", "in"]) {
            rest = &rest[1..];
            continue;
        }
        let is_use = before.ends_with(&["use"]);
        let found = paths(&mut rest, Vec::new()).into_iter();
        imports.extend(found.map(|(path, name)| Import { path, bound: is_use.then_some(name) }));
    }
    imports
}

struct Crate(BTreeMap<Names, Vec<Import>>);

impl Crate {
    fn new<'a>(files: impl IntoIterator<Item = (&'a Path, &'a str)>) -> Self {
        let module = |path: &Path| {
            let mut names: Names = path.with_extension("").iter().map(|name| name.to_str().unwrap().into()).collect();
            names.pop_if(|last| ["mod", "lib", "main"].contains(&last.as_str()));
            names
        };
        Self(files.into_iter().map(|(path, text)| (module(path), imports(text))).collect())
    }

    /// The module that defines what `path` names in `from`. That is `from` itself for another crate's.
    fn resolve(&self, from: &Names, path: &[String], depth: usize) -> Names {
        let mut module = from.clone();
        for (index, name) in path.iter().enumerate() {
            let child = [&module[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => module.clear(),
                "super" => _ = module.pop(),
                "self" => {}
                _ if self.0.contains_key(&child) => module = child,
                _ => {
                    let binding = self.0[&module].iter().find(|import| import.bound.as_ref() == Some(name));
                    // The depth ends `use anyhow::anyhow`, which seems to name itself.
                    let Some(import) = binding.filter(|_| depth < 8) else { break };
                    return self.resolve(&module, &[&import.path, &path[index + 1..]].concat(), depth + 1);
                }
            }
        }
        module
    }

    /// Each import that is part of a circle.
    fn circles(&self) -> Vec<String> {
        let mut edges = BTreeMap::<(Names, Names), BTreeSet<String>>::new();
        for (from, imports) in &self.0 {
            for import in imports {
                let to = self.resolve(from, &import.path, 0);
                let shared = from.iter().zip(&to).take_while(|(ours, theirs)| ours == theirs).count();
                if let (Some(tail), Some(head)) = (from.get(..=shared), to.get(..=shared)) {
                    let text = format!("{} uses {}", from.join("::"), to.join("::"));
                    edges.entry((tail.to_vec(), head.to_vec())).or_default().insert(text);
                }
            }
        }
        let leads = |start: &Names, end: &Names| {
            let (mut reached, mut next) = (BTreeSet::new(), vec![start]);
            while let Some(node) = next.pop() {
                next.extend(edges.keys().filter(|(tail, head)| tail == node && reached.insert(head)).map(|it| &it.1));
            }
            reached.contains(end)
        };
        edges.iter().filter(|((tail, head), _)| leads(head, tail)).flat_map(|(_, texts)| texts.clone()).collect()
    }
}

#[track_caller]
fn assert_no_circle(root: &str) {
    let root = tree().join(root);
    let (mut directories, mut files) = (vec![root.clone()], Vec::new());
    while let Some(directory) = directories.pop() {
        for path in fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() && !path.join("Cargo.toml").exists() {
                directories.push(path);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                files.push((path.strip_prefix(&root).unwrap().to_owned(), fs::read_to_string(&path).unwrap()));
            }
        }
    }
    let circles = Crate::new(files.iter().map(|(path, text)| (path.as_path(), text.as_str()))).circles();
    assert!(files.len() > 1 && circles.is_empty(), "{circles:#?}");
}

fn the_driver_has_no_import_circle() {
    assert_no_circle("src");
}

fn the_command_has_no_import_circle() {
    assert_no_circle("tools/cli/src");
}

fn every_kind_of_circle_is_noticed() {
    let circles = |b: &str| {
        let files = [
            ("lib.rs", ""),
            ("egl/mod.rs", "pub use a::{A as Renamed}; struct Own(b::B);"),
            ("egl/a/mod.rs", "pub struct A;"),
            ("egl/a/inner.rs", "use crate::egl::{b::{self, B},};"),
            ("egl/b.rs", b),
            ("egl/c.rs", "fn f() { super::a::g::<u8>() }"),
        ];
        Crate::new(files.map(|(path, text)| (Path::new(path), text))).circles()
    };
    for b in ["use super::a::A;", "use crate::egl::Renamed;", "use crate::egl; fn f(_: egl::a::A) {}"] {
        assert_eq!(circles(b), ["egl::a::inner uses egl::b", "egl::b uses egl::a"], "{b}");
    }
    assert_eq!(circles("use super::c::f;"), ["egl::a::inner uses egl::b", "egl::b uses egl::c", "egl::c uses egl::a"]);
    let harmless = r#"use super::Own; // super::a
        pub(in crate::egl) const T: (char, &str) = ('"', "\" super::a::A");
        mod tests { use crate::egl::a::A; }"#;
    assert_eq!(circles(harmless), [""; 0]);
}

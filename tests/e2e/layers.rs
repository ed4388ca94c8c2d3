//! Holds the imports in `src/` against the table of layers in docs/architecture.md.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The folders in the order of the table's rows. With a strict order there can be no ring.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let table = page
        .split("## Layers")
        .nth(1)
        .unwrap()
        .split("\n## ")
        .next()
        .unwrap();
    let row = Regex::new(r"(?m)^\| `(\w+)/` \|").unwrap();
    row.captures_iter(table)
        .map(|found| found[1].to_owned())
        .collect()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

fn is_test(file: &Path) -> bool {
    let mut parts = file.strip_prefix(root()).unwrap().iter();
    parts.any(|part| part == "tests" || part == "tests.rs")
}

/// The paths in `source` that are not to one of the `allowed` folders. `depth` is how many `super`s lead from its
/// module to the crate's root. A group such as `crate::{a, b}` is never allowed, so that none need be parsed.
fn forbidden_paths(source: &str, depth: usize, allowed: &[String]) -> Vec<String> {
    let path = Regex::new(&format!(r"\b(?:crate::|(?:super::){{{depth}}})(\w+|\{{)")).unwrap();
    let outside_tests = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let forbidden = path
        .captures_iter(outside_tests)
        .filter(|found| !allowed.contains(&found[1].to_owned()));
    forbidden.map(|found| found[0].to_owned()).collect()
}

#[test]
fn the_table_names_every_folder() {
    let entries = fs::read_dir(root().join("src")).unwrap();
    let names: BTreeSet<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    let expected = layers()
        .into_iter()
        .chain(["lib.rs".into(), "main.rs".into()])
        .collect();
    assert_eq!(names, expected);
}

#[test]
fn a_folder_uses_only_those_above_it() {
    let layers = layers();
    let source = root().join("src");
    for (place, layer) in layers.iter().enumerate() {
        let files = rust_files(&source.join(layer));
        for file in files.into_iter().filter(|file| !is_test(file)) {
            let depth = file
                .strip_prefix(&source)
                .unwrap()
                .iter()
                .filter(|part| *part != "mod.rs")
                .count();
            let forbidden = forbidden_paths(
                &fs::read_to_string(&file).unwrap(),
                depth,
                &layers[..=place],
            );
            assert!(
                forbidden.is_empty(),
                "{} uses a later layer: {forbidden:?}",
                file.display()
            );
        }
    }
}

#[test]
fn a_path_to_a_later_layer_is_found_however_it_is_written() {
    let allowed = ["base".to_owned()];
    for source in [
        "use crate::web::App;",
        "use crate::{base, web};",
        "super::super::web::serve()",
    ] {
        assert_eq!(forbidden_paths(source, 2, &allowed).len(), 1, "{source}");
    }
    assert!(forbidden_paths("use crate::base::time; use super::sibling;", 2, &allowed).is_empty());
}

#[test]
fn only_decide_asks_the_rule_engine_for_a_judgement() {
    let source = root().join("src");
    let callers: Vec<_> = rust_files(&source)
        .into_iter()
        .filter(|file| !is_test(file) && fs::read_to_string(file).unwrap().contains(".judge("))
        .collect();
    assert_eq!(callers, [source.join("authz/decision.rs")]);
}

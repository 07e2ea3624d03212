//! Imports between the crate's top-level modules point one way.

use regex_lite::Regex;
use std::{
    fs,
    path::{Path, PathBuf},
};

/// A module may use only those after it.
const ORDER: &[&str] = &[
    "fuzzing",
    "apps",
    "skills",
    "serve",
    "stdio",
    "layer",
    "service",
    "handle",
    "transport",
    "server",
    "routing",
    "handler",
    "context",
    "call",
    "store",
    "account",
    "auth",
    "schema",
    "telemetry",
    "message",
    "error",
    "cache",
    "id",
    "util",
];

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.to_owned()],
    }
}

fn code(path: &Path) -> String {
    let text = fs::read_to_string(path).unwrap();
    Regex::new("//.*").unwrap().replace_all(&text, "").into()
}

/// The paths that `tree` starts with: `{a::{B, C}, D}; more` has `a::{B, C}` and `D`.
fn branches(tree: &str) -> Vec<&str> {
    let Some(list) = tree.strip_prefix('{') else {
        return vec![tree];
    };
    let mut depth = 0;
    let end = list.find(|character| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        depth < 0
    });
    let mut depth = 0;
    let branches = list[..end.unwrap()].split(|character| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        depth == 0 && character == ','
    });
    branches
        .map(str::trim)
        .filter(|branch| !branch.is_empty())
        .collect()
}

fn first_name(path: &str) -> &str {
    let mut names = path.split(|character: char| !character.is_alphanumeric() && character != '_');
    names.next().unwrap()
}

#[test]
fn imports_never_point_up() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = code(&source.join("lib.rs"));
    let exports: Vec<_> = (root.split("pub use self::").skip(1))
        .flat_map(branches)
        .filter_map(|path| path.split_once("::"))
        .flat_map(|(module, names)| {
            branches(names)
                .into_iter()
                .map(move |name| (first_name(name), module))
        })
        .collect();
    assert!(exports.contains(&("McpHandle", "handle")));
    let rank = |name: &str| {
        let export = exports.iter().find(|(export, _)| *export == name);
        let module = export.map_or(name, |(_, module)| module);
        ORDER.iter().position(|known| *known == module)
    };

    for file in files(&source)
        .iter()
        .filter(|file| !file.ends_with("lib.rs"))
    {
        let relative = file.strip_prefix(&source).unwrap().to_str().unwrap();
        let own =
            rank(first_name(relative)).unwrap_or_else(|| panic!("{relative} is not in ORDER"));
        for path in code(file).split("crate::").skip(1).flat_map(branches) {
            let name = first_name(path);
            assert!(
                rank(name).is_none_or(|used| used >= own),
                "{relative} uses crate::{name}"
            );
        }
    }
}

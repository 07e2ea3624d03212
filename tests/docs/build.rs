//! Makes a module of each page, so that a new page cannot be left out of the tests.

use std::{env, fs, io, path::Path};

fn main() -> io::Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut pages = vec![root.join("README.md")];
    for entry in fs::read_dir(root.join("docs"))? {
        pages.push(entry?.path());
    }

    let mut modules = String::new();
    for page in pages {
        let name = page.file_name().unwrap_or_default().to_string_lossy();
        // The tutorial's code is in several files, which `tests/tutorial` puts together.
        if let Some(name) = name.strip_suffix(".md").filter(|name| *name != "tutorial") {
            let name = name.to_lowercase().replace('-', "_");
            modules += &format!("#[doc = include_str!({page:?})]\nmod {name} {{}}\n");
        }
    }
    println!("cargo::rerun-if-changed=../../docs");
    let output = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    fs::write(Path::new(&output).join("pages.rs"), modules)
}

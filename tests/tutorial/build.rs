//! Saves the tutorial's code as its reader would, with each `main.rs` under the number of its step.

use std::{env, fs, io, path::PathBuf};

const PAGE: &str = "../../docs/tutorial.md";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={PAGE}");
    let output = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    let page = fs::read_to_string(PAGE)?;
    let pieces: Vec<&str> = page.split("```").collect();
    let mut step = 0;
    for [text, block] in pieces.as_chunks().0 {
        let Some(code) = block.strip_prefix("rust\n") else {
            continue;
        };
        let name = match text.split_once("Save this as `src/") {
            Some((_, rest)) => rest.split('`').next().unwrap_or_default().to_owned(),
            None => {
                step += 1;
                format!("step{step}.rs")
            }
        };
        fs::write(output.join(name), code)?;
    }
    Ok(())
}

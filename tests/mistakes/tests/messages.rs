//! Phrases are checked, not whole messages, which change with each compiler.

use serde_json::Value;
use std::{fs, path::Path, process::Command};

#[test]
fn each_mistake_gets_an_error_that_names_the_fix() {
    let output = Command::new(env!("CARGO"))
        .args(["rustc", "--lib", "--profile=check", "--message-format=json"])
        .args(["--", "--cfg=mistakes"])
        .output()
        .unwrap();
    let reports: Vec<Value> = String::from_utf8_lossy(&output.stdout)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let errors: Vec<&str> = reports
        .iter()
        .filter(|report| report["message"]["level"] == "error")
        .filter_map(|report| report["message"]["rendered"].as_str())
        .collect();
    assert!(
        !errors.is_empty(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );

    for file in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap() {
        let file = file.unwrap();
        let place = format!("{}:", file.file_name().display());
        let said: String = errors
            .iter()
            .copied()
            .filter(|error| error.contains(&place))
            .collect();
        let source = fs::read_to_string(file.path()).unwrap();
        for phrase in source
            .lines()
            .filter_map(|line| line.strip_prefix("// says: "))
        {
            assert!(
                said.contains(phrase),
                "{place} does not say {phrase:?}:\n{said}"
            );
        }
    }
}

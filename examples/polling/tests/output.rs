//! Runs the example.

use std::process::Command;

#[test]
fn it_closes_resumes_and_finishes_with_every_step() {
    let output = Command::new(env!("CARGO_BIN_EXE_polling"))
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let mut rest = text.as_str();
    for part in [
        "7/20",
        "closed the stream",
        "Resumed",
        "8/20",
        "[####################] 20/20",
        "a fine picture",
    ] {
        rest = rest
            .split_once(part)
            .unwrap_or_else(|| panic!("no {part:?} in {text}"))
            .1;
    }
    assert!(output.status.success());
}

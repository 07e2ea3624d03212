//! Any text as `Last-Event-ID`.

#![no_main]

use mcp_layer::fuzzing::rewrite_event_id;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Some(written) = rewrite_event_id(text) else {
        return;
    };
    let written = String::from_utf8(written).unwrap();
    assert_eq!(rewrite_event_id(&written).unwrap(), written.as_bytes());

    let meaning = |id: &str| {
        let fields: Vec<_> = id.split('-').collect();
        (fields[1].to_owned(), fields[2].parse::<u64>().unwrap())
    };
    assert_eq!(meaning(text), meaning(&written));
});

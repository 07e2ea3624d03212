//! Any bytes as a `requestState`, as the content of one, and as a change to one.

#![no_main]

use mcp_layer::fuzzing::{open, seal};

const CURRENT: [u8; 32] = [1; 32];
const OLD: [u8; 32] = [2; 32];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Not with `OLD`: the fuzzer sees real states in the comparisons below, and offers them again.
    assert_eq!(open(&[CURRENT], &String::from_utf8_lossy(bytes)), None);

    let sealed = seal(OLD, bytes).unwrap();
    assert_eq!(open(&[CURRENT, OLD], &sealed).unwrap(), bytes);
    assert_eq!(open(&[CURRENT], &sealed), None);

    // Counted from the end, where base64 has spare bits and may have padding.
    let [from_end, removed, inserted @ ..] = bytes else {
        return;
    };
    let end = sealed.len().saturating_sub(usize::from(*from_end));
    let start = end.saturating_sub(usize::from(*removed));
    let mut altered = sealed.clone();
    altered.replace_range(start..end, &String::from_utf8_lossy(inserted));
    assert_eq!(open(&[OLD], &altered).is_some(), altered == sealed);
});

//! JSON Schema's patterns are JavaScript's, but people write Rust's.

/// Whether a pattern compiles in JavaScript's unicode mode, on Node 20 and later.
pub(super) fn is_javascript(pattern: &str) -> bool {
    // Flags in a group, as in `(?i:a)`, came with Node 23.
    let has_flags =
        (pattern.split("(?").skip(1)).any(|rest| rest.starts_with(['i', 'm', 's', '-']));
    !has_flags && regress::Regex::with_flags(pattern, "u").is_ok()
}

/// Writes out the classes that only Rust has, as in `[[:alpha:]]` or `[a-z&&[^b]]`. The validator
/// would read them as JavaScript's, and refuse valid text.
#[cfg(feature = "validation")]
pub(super) fn expand_rust_classes(keywords: &mut crate::protocol::JsonObject) {
    if let Some(serde_json::Value::String(pattern)) = keywords.get_mut("pattern")
        && ["[:", "&&", "--", "~~"]
            .iter()
            .any(|syntax| pattern.contains(syntax))
        && !is_javascript(pattern)
        && let Ok(parsed) = regex_syntax::parse(pattern)
    {
        *pattern = parsed.to_string();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rusts_own_syntax_is_told_apart() {
        for pattern in [
            r"^\d{3}-\d{4}$",
            r"[a\-z]\.\/",
            r"\p{L}",
            r"(?<a>b)(?!c)(?:d)",
        ] {
            assert!(is_javascript(pattern), "{pattern}");
        }
        for pattern in [
            r"\d\-\d",
            r"\_",
            r"\#",
            r"(?i)a",
            r"(?i:a)",
            r"(?P<a>b)",
            r"\Aa\z",
            r"[[:alpha:]]",
            r"\pL",
            r"\p{Greek}",
            r"\x{41}",
            r"[\w-.]",
            r"a{",
        ] {
            assert!(!is_javascript(pattern), "{pattern}");
        }
    }
}

//! A URI template, and on the next line any text: tried as a URI, and as its variables' value.

#![no_main]

use mcp_layer::fuzzing::match_template;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (template, text) = input.split_once('\n').unwrap_or((input, ""));
    if match_template(template, text).is_err() || text.is_empty() {
        return;
    }

    // A path's value may not climb out of a folder, or be an absolute path.
    if text.contains("..") || text.starts_with(['/', '\\']) {
        return;
    }

    // A stray `%` would make an escape of the start of a value.
    let ends_in_percent = |text: &str| text.chars().rev().take(2).any(|it| it == '%');
    if template.split('{').any(ends_in_percent) {
        return;
    }

    let value = utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    let mut parts = template.split('{');
    let mut uri = parts.next().unwrap().to_owned();
    let (mut in_path, mut in_query) = (0, 0);
    for part in parts {
        let (expression, literal) = part.split_once('}').unwrap();
        if let Some(names) = expression.strip_prefix('?') {
            for name in names.split(',') {
                uri += &format!("{}{name}={value}", if in_query == 0 { '?' } else { '&' });
                in_query += 1;
            }
        } else {
            uri += &value;
            in_path += 1;
        }
        uri += literal;
    }
    // With more, the text between two variables may also be in a value.
    if in_path <= 1 {
        let values = vec![text.to_owned(); in_path + in_query];
        assert_eq!(match_template(template, &uri), Ok(Some(values)), "{uri}");
    }
});

//! What hosts refuse in a schema.

use super::{edit::visit, listed::names_arrays, pattern::is_javascript};
use crate::{protocol::JsonObject, util::json};
use serde_json::Value;

pub(crate) const MAX_KEY_LENGTH: usize = 64;

/// Whether every model API takes this as the name of a property.
pub(crate) fn is_portable_key(key: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte);
    (1..=MAX_KEY_LENGTH).contains(&key.len()) && key.bytes().all(is_allowed)
}

/// Each names the host that minds, and the fix.
pub(crate) fn objections_to_input(schema: &Value) -> Vec<String> {
    let mut found = Vec::new();
    for keyword in ["oneOf", "anyOf", "allOf"] {
        if schema.get(keyword).is_some() {
            found.push(format!(
                "its input schema has `{keyword}` at the root, for which Anthropic's and OpenAI's \
                 APIs refuse the whole request; list the fields in one object, or derive the \
                 schema from an enum"
            ));
        }
    }
    visit(&mut schema.clone(), &mut |keywords| {
        let odd_keys = keys_of(keywords, "properties").filter(|key| !is_portable_key(key));
        found.extend(odd_keys.map(|key| {
            format!(
                "Anthropic's API refuses the property {}; rename it to at most {MAX_KEY_LENGTH} \
                 ASCII letters, digits, `_`, `.` and `-`",
                json::quote(key)
            )
        }));
        found.extend(foreign_patterns(keywords, "input"));
        if let Some(header) = keywords.get("x-mcp-header")
            && keywords.get("type").is_some_and(Value::is_array)
        {
            found.push(format!(
                "the property with `x-mcp-header: {header}` has several types, for which the \
                 TypeScript client drops the tool; give it one type, and leave it out of \
                 `required` if it is optional"
            ));
        }
        if keywords.get("type").is_some_and(names_arrays) && !keywords.contains_key("items") {
            let objection = "its input schema has an array with no `items`, which VS Code and \
                             OpenAI's API refuse; add `items`";
            found.push(objection.into());
        }
    });
    found
}

pub(crate) fn objections_to_output(schema: &Value) -> Vec<String> {
    let mut found = Vec::new();
    visit(&mut schema.clone(), &mut |keywords| {
        found.extend(foreign_patterns(keywords, "output"));
    });
    found
}

fn keys_of<'a>(keywords: &'a JsonObject, keyword: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let members = keywords.get(keyword).and_then(Value::as_object);
    members.into_iter().flatten().map(|(key, _)| key.as_str())
}

fn foreign_patterns(keywords: &JsonObject, schema: &str) -> impl Iterator<Item = String> {
    let patterns = keys_of(keywords, "patternProperties")
        .chain(keywords.get("pattern").and_then(Value::as_str));
    patterns.filter(|it| !is_javascript(it)).map(move |pattern| {
        format!(
            "JavaScript's unicode mode cannot compile the pattern `{}` of its {schema} schema, so \
             the TypeScript client or a host built on it can lose every tool; rewrite the pattern, \
             escaping only characters that have a meaning",
            json::clip(pattern)
        )
    })
}

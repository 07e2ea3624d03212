//! Ways to change a schema in place.

use crate::protocol::JsonObject;
use schemars::{Schema, transform::transform_subschemas};
use serde_json::Value;

/// Visits every subschema, innermost first, and writes each `true` as `{}`.
pub(super) fn visit(schema: &mut Value, change: &mut dyn FnMut(&mut JsonObject)) {
    fn visit_schema(schema: &mut Schema, change: &mut dyn FnMut(&mut JsonObject)) {
        transform_subschemas(
            &mut |inner: &mut Schema| visit_schema(inner, change),
            schema,
        );
        if schema.as_bool() != Some(false) {
            change(schema.ensure_object());
        }
    }

    if let Ok(schema) = schema.try_into() {
        visit_schema(schema, change);
    }
}

/// Adds a line to the description.
pub(crate) fn describe(keywords: &mut JsonObject, line: &str) {
    let description = match keywords.get("description").and_then(Value::as_str) {
        Some(before) => format!("{before}\n{line}"),
        None => line.to_owned(),
    };
    keywords.insert("description".into(), description.into());
}

/// Moves the `pattern` into the description, unless it `is_usable`.
pub(crate) fn describe_pattern_unless(keywords: &mut JsonObject, is_usable: fn(&str) -> bool) {
    if let Some(Value::String(pattern)) = keywords.get("pattern").cloned()
        && !is_usable(&pattern)
    {
        keywords.remove("pattern");
        describe(keywords, &format!("Matches the pattern {pattern}"));
    }
}

/// Adds a name to `required`.
pub(crate) fn require(schema: &mut Value, name: &str) {
    match &mut schema["required"] {
        Value::Array(names) => names.push(name.into()),
        none => *none = vec![name].into(),
    }
}

/// The schemas of the properties that are not required.
pub(super) fn optional_properties(keywords: &mut JsonObject) -> impl Iterator<Item = &mut Value> {
    let required = keywords.get("required").and_then(Value::as_array).cloned();
    let required = required.unwrap_or_default();
    let properties = keywords
        .get_mut("properties")
        .and_then(Value::as_object_mut);
    (properties.into_iter().flatten())
        .filter(move |(name, _)| !required.iter().any(|required| required == *name))
        .map(|(_, property)| property)
}

/// Keeps a schema's references to itself true when it is put at `pointer` of another. If it has an
/// `$id`, that must move to the other.
pub(super) fn move_references(schema: &mut Value, pointer: &str) {
    fn move_within(schema: &mut Schema, id: &str, pointer: &str, is_base: bool) {
        if let Some(Value::String(reference)) = schema.get_mut("$ref") {
            let (document, fragment) = reference.split_once('#').unwrap_or((reference, ""));
            let is_own = match document {
                "" => is_base,
                _ => id == document || id.ends_with(&format!("/{document}")),
            };
            if is_own && (fragment.is_empty() || fragment.starts_with('/')) {
                let document = if is_base { "" } else { document };
                *reference = format!("{document}#{pointer}{fragment}");
            }
        }
        let mut move_inner = |inner: &mut Schema| {
            // Inside a subschema with an `$id`, `#` means that subschema.
            let own_id = inner.get("$id").and_then(Value::as_str);
            let is_base = is_base && own_id.is_none_or(|id| id.starts_with('#'));
            move_within(inner, id, pointer, is_base);
        };
        transform_subschemas(&mut move_inner, schema);
    }

    let id = schema["$id"].as_str().unwrap_or_default().to_owned();
    if let Ok(schema) = schema.try_into() {
        move_within(schema, id.trim_end_matches('#'), pointer, true);
    }
}

/// Converters follow a `$ref` only into `$defs`, so a root that contains itself gets a copy there.
pub(super) fn define_root(schema: &mut Value, name: &str) {
    let mut name = name.to_owned();
    while schema["$defs"].get(&name).is_some() {
        name.push('_');
    }
    let mut is_recursive = false;
    visit(schema, &mut |keywords| {
        if let Some(reference) = keywords.get_mut("$ref").filter(|it| *it == "#") {
            *reference = format!("#/$defs/{name}").into();
            is_recursive = true;
        }
    });
    if is_recursive {
        let mut copy = schema.clone();
        copy.as_object_mut().and_then(|root| root.remove("$defs"));
        // Clients drop a tool that has this annotation anywhere but under the root's properties.
        visit(&mut copy, &mut |keywords| {
            drop(keywords.remove("x-mcp-header"))
        });
        schema["$defs"][name] = copy;
    }
}

/// Takes out the `$defs` of a schema that is to become a part of another. A root that contains
/// itself is among them, as `name`.
pub(crate) fn take_definitions(schema: &mut Value, name: &str) -> JsonObject {
    define_root(schema, name);
    match schema.as_object_mut().and_then(|root| root.remove("$defs")) {
        Some(Value::Object(definitions)) => definitions,
        _ => JsonObject::new(),
    }
}

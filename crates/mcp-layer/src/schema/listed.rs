//! The input schema that a tool lists: the plainest one that accepts every valid value.
//!
//! Model APIs refuse a whole request for one keyword that they do not know, and converters drop
//! such keywords or crash on them. What is taken out here is said in descriptions instead. It is
//! still enforced, since arguments are checked against the schema that this one is made from.

use super::{
    edit::{define_root, describe, describe_pattern_unless, visit},
    merge, pattern,
    shape::{branches, list, type_name},
};
use crate::protocol::JsonObject;
use serde_json::{Value, json};

pub(super) fn of(enforced: &Value) -> Value {
    let mut schema = enforced.clone();
    define_root(&mut schema, "Arguments");
    visit(&mut schema, &mut say_conditions);
    visit(&mut schema, &mut |keywords| {
        say_constants(keywords);
        say_other_properties(keywords);
        say_positions(keywords);
        describe_pattern_unless(keywords, pattern::is_javascript);
        simplify_unions(keywords);
    });
    if merge::is_composed(&schema) {
        schema = merge::into_one_object(&schema, &schema);
    }
    visit(&mut schema, &mut |keywords| {
        keywords.retain(|keyword, value| keyword != "additionalProperties" || *value != json!({}));
    });
    schema
}

/// Making a schema plainer widens it, which under these keywords would narrow the whole.
fn say_conditions(keywords: &mut JsonObject) {
    let conditions = ["not", "if", "then", "else", "maxContains"].into_iter();
    let conditions: JsonObject = (conditions.filter_map(|it| keywords.remove_entry(it))).collect();
    if !conditions.is_empty() {
        describe(
            keywords,
            &format!("It must also fit {}", Value::from(conditions)),
        );
    }
}

/// Leaves only enums of strings, which are all that Gemini takes.
fn say_constants(keywords: &mut JsonObject) {
    let constant = keywords.remove("const").map(|value| json!([value]));
    let Some(Value::Array(values)) = constant.or_else(|| keywords.get("enum").cloned()) else {
        return;
    };
    // It only gives the values their titles, which the description has too.
    keywords.remove("oneOf");
    if let Some(kind) = values.first().map(type_name)
        && values.iter().all(|value| type_name(value) == kind)
    {
        keywords.entry("type").or_insert_with(|| kind.into());
    }
    if values.iter().all(Value::is_string) {
        keywords.insert("enum".into(), values.into());
    } else if values.iter().all(|it| it.is_string() || it.is_null()) && values.len() > 1 {
        let names: Value = values.into_iter().filter(Value::is_string).collect();
        keywords.retain(|keyword, _| keyword != "type" && keyword != "enum");
        let either = json!([{ "type": "string", "enum": names }, { "type": "null" }]);
        keywords.insert("anyOf".into(), either);
    } else {
        keywords.remove("enum");
        let values: Vec<_> = values.iter().map(Value::to_string).collect();
        describe(keywords, &format!("One of: {}.", values.join(", ")));
    }
}

/// Leaves at most one schema, and no `false`, for the properties that have no name of their own.
fn say_other_properties(keywords: &mut JsonObject) {
    let mut others: Vec<_> = ["additionalProperties", "unevaluatedProperties"]
        .into_iter()
        .filter_map(|keyword| keywords.remove(keyword))
        .collect();
    let is_closed = others.contains(&false.into());
    others.retain(Value::is_object);
    let is_open = !is_closed && others.is_empty();
    let names = keywords.get("properties").and_then(Value::as_object);
    // An enum's variant is an object of one field, and there the line would only be noise.
    let has_many_names = names.is_some_and(|names| names.len() > 1);
    if let Some(Value::Object(by_pattern)) = keywords.remove("patternProperties") {
        for (pattern, schema) in by_pattern {
            describe(keywords, &format!("Keys match the pattern {pattern}"));
            others.push(schema);
        }
    } else if is_closed && has_many_names {
        describe(keywords, "No other fields are allowed.");
    }
    if !is_open && !others.is_empty() {
        keywords.insert("additionalProperties".into(), merge::any_of(others));
    }
    // A type that has no value gives `false`.
    if let Some(Value::Object(properties)) = keywords.get_mut("properties") {
        properties.retain(|_, property| *property != false);
    }
}

/// Gives every array one schema for its items.
fn say_positions(keywords: &mut JsonObject) {
    let positions = match keywords.remove("prefixItems") {
        Some(Value::Array(positions)) => positions,
        _ if keywords.get("type").is_some_and(names_arrays) => Vec::new(),
        _ => return,
    };
    if positions.windows(2).any(|pair| pair[0] != pair[1]) {
        let names: Vec<_> = positions.iter().map(summary).collect();
        describe(keywords, &format!("In order: {}.", names.join(", ")));
    }
    let items = items_of(keywords, positions);
    keywords.insert("items".into(), items);
}

/// One schema for the items of an array whose first items are `positions`.
pub(super) fn items_of(keywords: &JsonObject, mut positions: Vec<Value>) -> Value {
    let most = keywords.get("maxItems").and_then(Value::as_u64);
    if most.is_none_or(|most| most > positions.len() as u64) {
        let rest = keywords.get("items").cloned().unwrap_or_else(|| json!({}));
        positions.extend(Some(rest).filter(Value::is_object));
    }
    merge::any_of(positions)
}

pub(super) fn names_arrays(kinds: &Value) -> bool {
    kinds == "array" || (kinds.as_array()).is_some_and(|kinds| kinds.contains(&"array".into()))
}

/// A schema in a few words.
fn summary(schema: &Value) -> String {
    let kinds: Vec<_> = (schema["type"].as_str().into_iter())
        .chain(list(schema, "type").filter_map(Value::as_str))
        .map(String::from)
        .chain(
            branches(schema)
                .filter(|_| schema["type"].is_null())
                .map(summary),
        )
        .collect();
    let kinds = if kinds.is_empty() {
        "any value".into()
    } else {
        kinds.join(" or ")
    };
    match schema["description"]
        .as_str()
        .and_then(|it| it.lines().next())
    {
        Some(description) => format!("{kinds} ({description})"),
        None => kinds,
    }
}

/// Leaves `anyOf` as the only kind of union, with no fields beside it.
fn simplify_unions(keywords: &mut JsonObject) {
    let schema = Value::Object(std::mem::take(keywords));
    let has_fields_beside = schema.get("properties").is_some()
        || list(&schema, "allOf")
            .any(|part| part["type"] == "object" || part.get("properties").is_some())
        || (schema["type"] == "object" && schema.get("allOf").is_some());
    let schema = if has_fields_beside && merge::is_composed(&schema) && merge::can_merge(&schema) {
        merge::into_one_object(&schema, &Value::Null)
    } else {
        schema
    };
    if let Value::Object(merged) = schema {
        *keywords = merged;
    }
    // OpenAPI 3.0 wraps a reference like this, to describe it.
    if let Some(Value::Array(parts)) = keywords.get_mut("allOf")
        && let [Value::Object(only)] = &mut parts[..]
    {
        let mut only = std::mem::take(only);
        // Converters read a `$ref` alone, and would miss that this scalar narrows it.
        if keywords
            .get("type")
            .is_some_and(|it| it != "object" && it != "array")
        {
            only.remove("$ref");
        }
        keywords.remove("allOf");
        for (keyword, value) in only {
            keywords.entry(keyword).or_insert(value);
        }
    }
    let exclusive = keywords.remove("oneOf");
    if let Some(Value::Array(branches)) = keywords.remove("anyOf").or(exclusive) {
        let branches = branches.into_iter().filter(Value::is_object);
        let branches: Value = branches.flat_map(merge::alternatives).collect();
        keywords.insert("anyOf".into(), branches);
    }
}

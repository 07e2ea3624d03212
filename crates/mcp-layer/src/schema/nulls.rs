//! Whether a schema admits `null`. Most tools leave it out of their optional arguments, since a
//! model can just omit those and some hosts refuse a list of types.

use super::edit::{optional_properties, visit};
use crate::protocol::JsonObject;
use serde_json::{Value, json};

pub(super) fn drop_null_from_optional(schema: &mut Value) {
    visit(schema, &mut |keywords| {
        optional_properties(keywords).for_each(drop_null)
    });
}

/// In a merge patch, `null` removes an optional field or a key of a map.
pub(crate) fn allow_removals(schema: &mut Value) {
    visit(schema, &mut |keywords| {
        optional_properties(keywords).for_each(allow_null);
        keywords
            .get_mut("additionalProperties")
            .into_iter()
            .for_each(allow_null);
    });
}

pub(crate) fn allow_null(schema: &mut Value) {
    let only_null = json!({ "type": "null" });
    let Some(keywords) = schema.as_object_mut() else {
        return;
    };
    if let Some(Value::Array(branches)) = keywords.get_mut("anyOf")
        && branches.contains(&only_null)
    {
        return;
    }
    if ["$ref", "allOf", "anyOf", "oneOf", "const"]
        .iter()
        .any(|it| keywords.contains_key(*it))
    {
        let outer = ["description", "$defs"].map(|keyword| keywords.remove_entry(keyword));
        let mut either: JsonObject = outer.into_iter().flatten().collect();
        either.insert("anyOf".into(), json!([schema.take(), only_null]));
        *schema = either.into();
        return;
    }
    for (keyword, added) in [("type", "null".into()), ("enum", Value::Null)] {
        match keywords.get_mut(keyword) {
            Some(Value::Array(all)) if !all.contains(&added) => all.push(added),
            Some(one @ Value::String(_)) if *one != added => *one = json!([one.take(), added]),
            _ => {}
        }
    }
}

pub(crate) fn drop_null(schema: &mut Value) {
    let Some(keywords) = schema.as_object_mut() else {
        return;
    };
    for union in ["anyOf", "oneOf"] {
        let Some(Value::Array(branches)) = keywords.get_mut(union) else {
            continue;
        };
        branches.retain(|branch| branch["type"] != "null");
        if let [Value::Object(only)] = branches.as_mut_slice() {
            let only = std::mem::take(only);
            keywords.remove(union);
            for (keyword, value) in only {
                match (keywords.get_mut(&keyword), value) {
                    (Some(Value::String(ours)), Value::String(theirs))
                        if keyword == "description" =>
                    {
                        *ours = format!("{ours}\n{theirs}")
                    }
                    (Some(_), _) => {}
                    (None, value) => drop(keywords.insert(keyword, value)),
                }
            }
        }
    }
    if let Some(Value::Array(kinds)) = keywords.get_mut("type") {
        kinds.retain(|kind| kind != "null");
        if let [only] = kinds.as_mut_slice() {
            keywords["type"] = only.take();
        }
    }
    if let Some(Value::Array(values)) = keywords.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    if keywords.get("default") == Some(&Value::Null) {
        keywords.remove("default");
    }
}

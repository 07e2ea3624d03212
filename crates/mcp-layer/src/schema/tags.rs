//! Makes tagged unions cheap to validate.
//!
//! A validator tries every branch of a `oneOf`, so on a recursive enum its work can double with
//! each level of the value. Choosing the branch by its tag accepts the same values in one pass, and
//! lets an error name the field.

use schemars::{Schema, transform::RecursiveTransform, transform::Transform};
use serde_json::{Value, json};

/// An equivalent schema, for the validator alone.
pub(super) fn dispatch_on_tags(schema: &Value) -> Value {
    let lacks_conditions = schema["$schema"]
        .as_str()
        .is_some_and(|dialect| dialect.contains("draft-04") || dialect.contains("draft-06"));
    let mut copy = schema.clone();
    if !lacks_conditions && let Ok(schema) = <&mut Schema>::try_from(&mut copy) {
        RecursiveTransform(rewrite).transform(schema);
    }
    copy
}

fn rewrite(schema: &mut Schema) {
    for keyword in ["oneOf", "anyOf"] {
        let Some(mut rules) = schema
            .get(keyword)
            .and_then(|branches| rules(branches.as_array()?))
        else {
            continue;
        };
        schema.remove(keyword);
        // Those that are there keep their places, which a `$ref` may name.
        if let Some(Value::Array(others)) = schema.remove("allOf") {
            rules.splice(..0, others);
        }
        schema.insert("allOf".into(), rules.into());
    }
}

/// `None` unless the branches are objects that one required property tells apart.
fn rules(branches: &[Value]) -> Option<Vec<Value>> {
    let mut names = branches.first()?["required"]
        .as_array()?
        .iter()
        .filter_map(Value::as_str);
    let (name, tags) = names.find_map(|name| Some((name, tags(branches, name)?)))?;
    let known =
        json!({ "type": "object", "required": [name], "properties": { name: { "enum": tags } } });
    let by_tag = tags.iter().zip(branches).map(|(tag, branch)| {
        let is_tagged = json!({ "type": "object", "required": [name], "properties": { name: { "const": tag } } });
        json!({ "if": is_tagged, "then": branch })
    });
    Some([known].into_iter().chain(by_tag).collect())
}

fn tags<'a>(branches: &'a [Value], name: &str) -> Option<Vec<&'a str>> {
    let mut tags = Vec::new();
    for branch in branches {
        let property = &branch["properties"][name];
        let tag = match property["enum"].as_array().map(Vec::as_slice) {
            Some([only]) => only.as_str()?,
            _ => property["const"].as_str()?,
        };
        let is_required = branch["required"]
            .as_array()?
            .iter()
            .any(|required| required == name);
        if branch["type"] != "object" || !is_required || tags.contains(&tag) {
            return None;
        }
        tags.push(tag);
    }
    Some(tags)
}

//! The schema of a type, without what is peculiar to Rust. Arguments are held to this one.

use super::{
    edit::{describe, visit},
    listed, merge,
    shape::{branches, list},
};
use crate::protocol::JsonObject;
use schemars::{JsonSchema, generate::SchemaSettings};
use serde_json::{Value, json};

/// Keywords whose promise serde does not keep.
pub(super) const CONSTRAINTS: &[&str] = &[
    "exclusiveMinimum",
    "exclusiveMaximum",
    "multipleOf",
    "minLength",
    "maxLength",
    "pattern",
    "minItems",
    "maxItems",
    "uniqueItems",
    "contains",
    "minProperties",
    "maxProperties",
    "propertyNames",
    "dependentRequired",
    "dependentSchemas",
    "not",
    "if",
];

/// A schema made from a type.
pub(crate) struct Generated {
    pub(crate) schema: Value,
    /// It has bounds, lengths or patterns, which serde never checks.
    pub(crate) has_constraints: bool,
}

pub(super) fn generate<T: JsonSchema + ?Sized>(mut settings: SchemaSettings) -> Value {
    settings.inline_subschemas = true;
    settings.meta_schema = None;
    let mut schema = settings.into_generator().into_root_schema_for::<T>();
    schema.remove("title");
    schema.to_value()
}

pub(crate) fn for_input<T: JsonSchema + ?Sized>() -> Generated {
    portable_input(generate::<T>(
        SchemaSettings::draft2020_12().for_deserialize(),
    ))
}

pub(crate) fn portable_input(mut schema: Value) -> Generated {
    let mut is_constrained = false;
    visit(&mut schema, &mut |keywords| {
        is_constrained |= has_constraints(keywords);
        simplify(keywords);
        close_empty_branch(keywords);
    });
    Generated {
        schema,
        has_constraints: is_constrained,
    }
}

/// The type's fields, with those of all its variants, if it is an object.
pub(crate) fn as_one_object(schema: &Value) -> Option<Value> {
    if has_object_root(schema) && merge::is_composed(schema) {
        return Some(listed::of(schema));
    }
    let is_object = schema["properties"].is_object() || schema["type"] == "object";
    is_object.then(|| schema.clone())
}

/// Whether only objects match.
pub(super) fn has_object_root(schema: &Value) -> bool {
    let all_objects = |keyword| {
        schema[keyword]
            .as_array()
            .is_some_and(|branches| branches.iter().all(has_object_root))
    };
    schema["type"] == "object" || all_objects("oneOf") || all_objects("anyOf")
}

pub(super) fn complete_object_root(schema: &mut Value) {
    if let Some(keywords) = schema.as_object_mut() {
        keywords.insert("type".into(), "object".into());
        keywords.entry("properties").or_insert_with(|| json!({}));
    }
}

/// The `minimum` and `maximum` that an integer's Rust type keeps by itself.
pub(super) fn bounds_of_type(keywords: &JsonObject) -> [(&'static str, Option<i64>); 2] {
    let (least, most) = match keywords.get("format").and_then(Value::as_str) {
        Some("uint8") => (Some(0), Some(u8::MAX.into())),
        Some("uint16") => (Some(0), Some(u16::MAX.into())),
        Some("int8") => (Some(i8::MIN.into()), Some(i8::MAX.into())),
        Some("int16") => (Some(i16::MIN.into()), Some(i16::MAX.into())),
        Some(format) if format.starts_with("uint") => (Some(0), None),
        _ => (None, None),
    };
    [("minimum", least), ("maximum", most)]
}

fn has_constraints(keywords: &JsonObject) -> bool {
    let narrows = |(keyword, natural): (&str, Option<i64>)| {
        keywords
            .get(keyword)
            .is_some_and(|bound| natural.is_none() || bound.as_i64() != natural)
    };
    bounds_of_type(keywords).into_iter().any(narrows)
        || CONSTRAINTS
            .iter()
            .any(|keyword| keywords.contains_key(*keyword))
}

pub(super) fn simplify(keywords: &mut JsonObject) {
    let is_rust_format = |format: &str| {
        matches!(
            format.trim_end_matches(|c: char| c.is_ascii_digit()),
            "int" | "uint" | "float" | "double"
        )
    };
    if keywords
        .get("format")
        .and_then(Value::as_str)
        .is_some_and(is_rust_format)
    {
        keywords.remove("format");
    }
    flatten_unit_enum(keywords);
}

/// Documented variants come as a `oneOf` of constants. Their docs move to the description. If they
/// have titles, a `oneOf` stays beside the `enum`, for forms.
fn flatten_unit_enum(keywords: &mut JsonObject) -> Option<()> {
    let mut variants = Vec::new();
    for variant in keywords.get("oneOf")?.as_array()? {
        match (&variant["const"], variant["enum"].as_array()) {
            (name @ (Value::String(_) | Value::Number(_)), _) => {
                variants.push((name.clone(), variant.clone()))
            }
            (_, Some(names)) if variant["type"] == "string" => {
                variants.extend(names.iter().map(|name| (name.clone(), Value::Null)));
            }
            _ => return None,
        }
    }
    for (name, variant) in &variants {
        let docs = ["title", "description"].map(|keyword| variant[keyword].as_str());
        let docs = docs.into_iter().flatten().collect::<Vec<_>>().join(". ");
        if !docs.is_empty() {
            let name = name.as_str().map_or_else(|| name.to_string(), Into::into);
            describe(keywords, &format!("{name}: {docs}"));
        }
    }
    keywords.remove("oneOf");
    let is_of_names = variants.iter().all(|(name, _)| name.is_string());
    if is_of_names
        && variants
            .iter()
            .any(|(_, variant)| variant["title"].is_string())
    {
        let titled = variants.iter().map(|(name, variant)| {
            json!({ "const": name, "title": variant.get("title").unwrap_or(name) })
        });
        keywords.insert("oneOf".into(), titled.collect());
    }
    if is_of_names {
        keywords.insert("type".into(), "string".into());
    }
    keywords.insert(
        "enum".into(),
        variants.into_iter().map(|(name, _)| name).collect(),
    );
    Some(())
}

/// A flattened `Option` of an enum has an empty branch, and serde reads `None` for whatever fits no
/// variant. That branch is made to rule out the variants' fields, so that a mistake is not dropped.
fn close_empty_branch(keywords: &mut JsonObject) {
    fn required_within<'a>(schema: &'a Value, names: &mut Vec<&'a str>) {
        names.extend(list(schema, "required").filter_map(Value::as_str));
        branches(schema).for_each(|branch| required_within(branch, names));
    }

    let own = keywords.get("properties").cloned().unwrap_or_default();
    if let Some(Value::Array(union)) = keywords.get_mut("anyOf")
        && let [variants, empty] = &mut union[..]
        && *empty == json!({})
        && variants["type"].is_null()
    {
        let mut names = Vec::new();
        required_within(variants, &mut names);
        for name in names.into_iter().filter(|name| own.get(name).is_none()) {
            empty["properties"][name] = false.into();
        }
    }
}

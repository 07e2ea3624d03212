//! One odd keyword makes some clients drop all of a server's tools, so generated schemas keep to
//! what every client and model API accepts.

use crate::protocol::JsonObject;
use schemars::{JsonSchema, Schema, generate::SchemaSettings, transform::transform_subschemas};
use serde_json::{Value, json};

/// Keywords whose promise serde does not keep.
const CONSTRAINTS: &[&str] = &[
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
    /// It promises more than deserialising the type checks.
    pub(crate) needs_validation: bool,
}

fn generate<T: JsonSchema + ?Sized>(mut settings: SchemaSettings) -> Value {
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

pub(crate) fn for_output<T: JsonSchema + ?Sized>() -> Option<Value> {
    portable_output(generate::<T>(
        SchemaSettings::draft2020_12().for_serialize(),
    ))
}

pub(crate) fn portable_input(mut schema: Value) -> Generated {
    let mut needs_validation = false;
    visit_value(&mut schema, &mut |keywords| {
        needs_validation |= has_constraints(keywords);
        simplify(keywords);
        drop_null_from_optional_properties(keywords);
    });
    Generated {
        schema,
        needs_validation,
    }
}

/// `None` for a type that may be anything, which is not worth declaring.
pub(crate) fn portable_output(mut schema: Value) -> Option<Value> {
    visit_value(&mut schema, &mut simplify);
    if has_object_root(&schema) {
        complete_object_root(&mut schema);
    }
    Some(schema).filter(|schema| schema != &json!({}))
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

/// The schema of `{"result": value}`, for versions whose structured content must be an object.
pub(crate) fn wrap(schema: &Value) -> Value {
    let mut inner = schema.clone();
    move_references(&mut inner, "/properties/result");
    let dialect = inner
        .as_object_mut()
        .and_then(|keywords| keywords.remove("$schema"));
    let mut outer =
        json!({ "type": "object", "properties": { "result": inner }, "required": ["result"] });
    if let Some(dialect) = dialect {
        outer["$schema"] = dialect;
    }
    outer
}

/// Keeps local references true in a schema that is about to be put at `pointer` of another.
pub(crate) fn move_references(schema: &mut Value, pointer: &str) {
    visit_value(schema, &mut |keywords| {
        if let Some(Value::String(reference)) = keywords.get_mut("$ref")
            && (reference == "#" || reference.starts_with("#/"))
        {
            reference.insert_str(1, pointer);
        }
    });
}

fn visit_value(schema: &mut Value, change: &mut dyn FnMut(&mut JsonObject)) {
    if let Ok(schema) = schema.try_into() {
        visit(schema, change);
    }
}

/// Visits every subschema, innermost first, and writes each `true` as `{}`.
fn visit(schema: &mut Schema, change: &mut dyn FnMut(&mut JsonObject)) {
    transform_subschemas(&mut |inner: &mut Schema| visit(inner, change), schema);
    if schema.as_bool() != Some(false) {
        change(schema.ensure_object());
    }
}

fn has_constraints(keywords: &JsonObject) -> bool {
    let (least, most) = match keywords.get("format").and_then(Value::as_str) {
        Some("uint8") => (Some(0), Some(u8::MAX.into())),
        Some("uint16") => (Some(0), Some(u16::MAX.into())),
        Some("int8") => (Some(i8::MIN.into()), Some(i8::MAX.into())),
        Some("int16") => (Some(i16::MIN.into()), Some(i16::MAX.into())),
        Some(format) if format.starts_with("uint") => (Some(0), None),
        _ => (None, None),
    };
    let narrows = |keyword, natural: Option<i64>| {
        keywords
            .get(keyword)
            .is_some_and(|bound| natural.is_none() || bound.as_i64() != natural)
    };
    narrows("minimum", least)
        || narrows("maximum", most)
        || CONSTRAINTS
            .iter()
            .any(|keyword| keywords.contains_key(*keyword))
}

fn simplify(keywords: &mut JsonObject) {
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
    if keywords.get("additionalProperties") == Some(&json!({})) {
        keywords.remove("additionalProperties");
    }
    flatten_unit_enum(keywords);
}

/// Documented variants come as a `oneOf` of constants. Their docs move to the description.
fn flatten_unit_enum(keywords: &mut JsonObject) -> Option<()> {
    let mut names = Vec::new();
    let mut lines: Vec<String> = keywords
        .get("description")
        .and_then(Value::as_str)
        .map(Into::into)
        .into_iter()
        .collect();
    for variant in keywords.get("oneOf")?.as_array()? {
        match (&variant["const"], variant["enum"].as_array()) {
            (Value::String(name), _) => {
                lines.extend(
                    variant["description"]
                        .as_str()
                        .map(|docs| format!("{name}: {docs}")),
                );
                names.push(Value::from(name.as_str()));
            }
            (_, Some(more)) if variant["type"] == "string" => names.extend(more.iter().cloned()),
            _ => return None,
        }
    }
    keywords.remove("oneOf");
    keywords.insert("type".into(), "string".into());
    keywords.insert("enum".into(), names.into());
    if !lines.is_empty() {
        keywords.insert("description".into(), lines.join("\n").into());
    }
    Some(())
}

fn drop_null_from_optional_properties(keywords: &mut JsonObject) {
    let required = keywords
        .get("required")
        .and_then(Value::as_array)
        .cloned()
        .unwrap_or_default();
    let properties = keywords
        .get_mut("properties")
        .and_then(Value::as_object_mut);
    for (name, property) in properties.into_iter().flatten() {
        if let Some(property) = property
            .as_object_mut()
            .filter(|_| !required.iter().any(|required| required == name))
        {
            drop_null(property);
        }
    }
}

fn drop_null(keywords: &mut JsonObject) {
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

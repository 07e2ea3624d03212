//! The output schema that a tool lists. Clients throw on a result that does not fit it, so it
//! promises only what serialising the type keeps.

use super::{
    document::Document,
    edit::{define_root, describe, move_references, visit},
    listed,
    nulls::allow_null,
    pattern,
    portable::{self, CONSTRAINTS},
    validate::Validator,
};
use crate::protocol::JsonObject;
use schemars::{JsonSchema, generate::SchemaSettings};
use serde_json::{Value, json};
use std::sync::OnceLock;

pub(crate) fn for_output<T: JsonSchema + ?Sized>() -> Option<Value> {
    let settings = SchemaSettings::draft2020_12().for_serialize();
    portable_output(portable::generate::<T>(settings))
}

/// `None` for a type that may be anything, which is not worth declaring.
fn portable_output(mut schema: Value) -> Option<Value> {
    visit(&mut schema, &mut |keywords| {
        drop_constraints(keywords);
        portable::simplify(keywords);
        if let Some(Value::String(format)) = keywords.remove("format") {
            describe(keywords, &format!("Format: {format}."));
        }
        admit_null(keywords);
        // Variants may overlap. Beside an `enum`, this only gives the values their titles.
        if let Some(branches) = keywords
            .remove("oneOf")
            .filter(|_| !keywords.contains_key("enum"))
        {
            keywords.entry("anyOf").or_insert(branches);
        }
    });
    if portable::has_object_root(&schema) {
        portable::complete_object_root(&mut schema);
    }
    Some(schema).filter(|schema| schema != &json!({}))
}

/// The schema of an answer as a document has it. A route may not keep to its document, so any
/// object that has no field of that answer's must fit too. Without a validator nothing can tell.
#[cfg(feature = "openapi")]
pub(crate) fn documented_output(schema: Value) -> Option<Value> {
    let mut schema = portable_output(schema)?;
    if super::merge::is_composed(&schema) {
        (schema.get("anyOf").is_none() && super::merge::can_merge(&schema)).then_some(())?;
        schema = super::merge::into_one_object(&schema, &Value::Null);
    }
    let has_fields = schema["properties"]
        .as_object()
        .is_some_and(|it| !it.is_empty());
    (schema["type"] == "object" && has_fields).then_some(())?;
    let kept = ["type", "properties", "description", "$defs"];
    schema
        .as_object_mut()?
        .retain(|keyword, _| kept.contains(&keyword.as_str()));
    Validator::compile(&schema).ok()?.map(|_| schema)
}

pub(crate) fn or_null(mut schema: Value) -> Value {
    define_root(&mut schema, "Result");
    allow_null(&mut schema);
    schema
}

/// An `enum` or `const` that is added to an `Option` does not name its `null`.
fn admit_null(keywords: &mut JsonObject) {
    let kinds = keywords.get("type").and_then(Value::as_array);
    if kinds.is_some_and(|kinds| kinds.contains(&"null".into())) {
        let constant = keywords.remove("const").map(|value| json!([value]));
        keywords.extend(constant.map(|values| ("enum".into(), values)));
        if let Some(Value::Array(values)) = keywords.get_mut("enum")
            && !values.contains(&Value::Null)
        {
            values.push(Value::Null);
        }
    }
}

fn drop_constraints(keywords: &mut JsonObject) {
    if let Some(Value::Array(positions)) = keywords.get("prefixItems").cloned() {
        let items = listed::items_of(keywords, positions);
        keywords.insert("items".into(), items);
    }
    let has_foreign_keys = (keywords.get("patternProperties").and_then(Value::as_object))
        .is_some_and(|by_pattern| !by_pattern.keys().all(|it| pattern::is_javascript(it)));
    keywords.retain(|keyword, value| match keyword.as_str() {
        "patternProperties" => !has_foreign_keys,
        "additionalProperties" | "unevaluatedProperties" => {
            *value != false && *value != json!({}) && !has_foreign_keys
        }
        keyword => !CONSTRAINTS.contains(&keyword),
    });
    for (keyword, bound) in portable::bounds_of_type(keywords) {
        match bound {
            Some(bound) => keywords.insert(keyword.into(), bound.into()),
            None => keywords.remove(keyword),
        };
    }
}

/// The schema of `{"result": value}`, for versions whose structured content must be an object.
pub(crate) fn wrap(schema: &Value) -> Value {
    let mut outer = json!({ "type": "object", "required": ["result"] });
    let mut inner = schema.clone();
    move_references(&mut inner, "/properties/result");
    for keyword in ["$schema", "$id"] {
        if let Some(value) = inner.as_object_mut().and_then(|it| it.remove(keyword)) {
            outer[keyword] = value;
        }
    }
    outer["properties"] = json!({ "result": inner });
    outer
}

/// The output schema of a tool that is being served.
pub(crate) struct OutputSchema {
    schema: Value,
    /// Few tools ever need it.
    validator: OnceLock<Option<Validator>>,
}

impl OutputSchema {
    pub(crate) fn new(schema: Value) -> Self {
        Self {
            schema,
            validator: OnceLock::new(),
        }
    }

    pub(crate) fn is_of_objects(&self) -> bool {
        self.schema["type"] == "object"
    }

    /// Whether the JSON is known to fit.
    pub(crate) fn accepts(&self, json: &str) -> bool {
        let compile = || Validator::compile(&self.schema).ok().flatten();
        let Some(validator) = self.validator.get_or_init(compile) else {
            return false;
        };
        Document::parse(json.as_bytes()).and_then(|it| validator.accepts(it.root())) == Ok(true)
    }
}

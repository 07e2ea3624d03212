//! Mends arguments whose meaning is beyond doubt.

use crate::util::json;
use serde_json::Value;

/// Bounds the references and branches followed for one value, since a schema may loop.
const MAX_HOPS: usize = 8;
/// Bounds nesting, since JSON inside strings gets past the limit on the body.
const MAX_DEPTH: usize = 128;

/// Drops `null` given for an optional property. With `convert`, it also changes a value whose
/// type the schema rules out, where nothing is lost.
pub(super) struct Repair<'a> {
    pub(super) root: &'a Value,
    pub(super) convert: bool,
}

impl<'a> Repair<'a> {
    pub(super) fn apply(&self, value: &mut Value) {
        self.repair(value, self.root, 0);
    }

    fn repair(&self, value: &mut Value, schema: &'a Value, depth: usize) {
        if depth > MAX_DEPTH {
            return;
        }
        if self.convert
            && !self.admits(schema, kind(value), 0)
            && let Some(converted) = self.converted(value, schema)
        {
            *value = converted;
        }
        self.repair_members(value, schema, depth, 0);
    }

    fn converted(&self, value: &Value, schema: &'a Value) -> Option<Value> {
        let candidate = match value {
            Value::String(text) if text.eq_ignore_ascii_case("true") => Value::Bool(true),
            Value::String(text) if text.eq_ignore_ascii_case("false") => Value::Bool(false),
            Value::String(text) => serde_json::from_str(text).ok()?,
            Value::Number(_) => value.clone(),
            _ => return None,
        };
        match kind(&candidate) {
            "string" | "null" => None,
            kind if self.admits(schema, kind, 0) => Some(candidate),
            "number" if self.admits(schema, "integer", 0) => {
                json::whole(candidate.as_f64()?).map(Value::from)
            }
            _ => None,
        }
    }

    fn repair_members(&self, value: &mut Value, schema: &'a Value, depth: usize, hops: usize) {
        if hops > MAX_HOPS || !(value.is_object() || value.is_array()) {
            return;
        }
        for part in self.target(schema).into_iter().chain(list(schema, "allOf")) {
            self.repair_members(value, part, depth, hops + 1);
        }
        let mut fitting = branches(schema).filter(|branch| self.could_be(value, branch));
        if let (Some(only), None) = (fitting.next(), fitting.next()) {
            self.repair_members(value, only, depth, hops + 1);
        }

        match value {
            Value::Object(members) => {
                members.retain(|name, member| {
                    let optional = || !list(schema, "required").any(|required| required == name);
                    let property = schema["properties"].get(name);
                    !(member.is_null()
                        && optional()
                        && property.is_some_and(|property| !self.admits(property, "null", 0)))
                });
                let others = Some(&schema["additionalProperties"])
                    .filter(|_| schema["patternProperties"].is_null());
                for (name, member) in members {
                    if let Some(property) = schema["properties"].get(name).or(others) {
                        self.repair(member, property, depth + 1);
                    }
                }
            }
            Value::Array(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    self.repair(
                        item,
                        schema["prefixItems"].get(index).unwrap_or(&schema["items"]),
                        depth + 1,
                    );
                }
            }
            _ => {}
        }
    }

    /// Whether a branch has the value's type and, in a tagged enum, its tag.
    fn could_be(&self, value: &Value, branch: &'a Value) -> bool {
        let tag_fits = |(name, property): (&String, &Value)| {
            property
                .get("const")
                .is_none_or(|tag| value.get(name) == Some(tag))
        };
        self.admits(branch, kind(value), 0)
            && branch["properties"]
                .as_object()
                .into_iter()
                .flatten()
                .all(tag_fits)
            && list(branch, "required")
                .filter_map(Value::as_str)
                .all(|name| value.get(name).is_some())
    }

    /// Whether the schema leaves room for a value of this type.
    fn admits(&self, schema: &'a Value, kind: &str, hops: usize) -> bool {
        let covers = |allowed: &str| allowed == kind || (allowed == "number" && kind == "integer");
        let by_type = match &schema["type"] {
            Value::String(allowed) => covers(allowed),
            Value::Array(allowed) => allowed.iter().filter_map(Value::as_str).any(covers),
            _ => schema["enum"]
                .as_array()
                .is_none_or(|values| values.iter().map(self::kind).any(covers)),
        };
        let admits = |inner| hops >= MAX_HOPS || self.admits(inner, kind, hops + 1);
        by_type
            && self
                .target(schema)
                .into_iter()
                .chain(list(schema, "allOf"))
                .all(admits)
            && (branches(schema).next().is_none() || branches(schema).any(admits))
    }

    fn target(&self, schema: &Value) -> Option<&'a Value> {
        self.root
            .pointer(schema["$ref"].as_str()?.strip_prefix('#')?)
    }
}

fn list<'a>(schema: &'a Value, keyword: &str) -> std::slice::Iter<'a, Value> {
    schema[keyword]
        .as_array()
        .map_or(&[][..], Vec::as_slice)
        .iter()
}

fn branches(schema: &Value) -> impl Iterator<Item = &Value> {
    list(schema, "anyOf").chain(list(schema, "oneOf"))
}

fn kind(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

//! What a schema says of a value's type and tag, without looking inside the value.

use super::{
    document::{JsonKind, Node},
    meter::Meter,
};
use serde_json::Value;

/// Bounds the references and branches followed for one value, since a schema may loop.
pub(super) const MAX_HOPS: usize = 8;
/// What looking at one subschema costs.
const STEPS: usize = 16;

pub(super) struct Shapes<'a> {
    pub(super) root: &'a Value,
    pub(super) meter: Meter,
}

impl<'a> Shapes<'a> {
    /// Whether a branch has the value's type and, in a tagged enum, a tag that `is_tag`.
    pub(super) fn could_be(
        &self,
        node: Node<'_>,
        branch: &'a Value,
        is_tag: fn(Node<'_>, &Value) -> bool,
    ) -> bool {
        let get = |name: &str| {
            let mut members = node.members().take_while(|_| self.meter.spend(1));
            members
                .find(|(key, _)| key.string() == name)
                .map(|(_, value)| value)
        };
        let tag_fits = |(name, property): (&String, &Value)| {
            (*property != false || get(name).is_none())
                && property
                    .get("const")
                    .is_none_or(|tag| get(name).is_some_and(|found| is_tag(found, tag)))
        };
        self.admits(branch, node.kind())
            && branch["properties"]
                .as_object()
                .into_iter()
                .flatten()
                .all(tag_fits)
            && list(branch, "required")
                .filter_map(Value::as_str)
                .all(|name| get(name).is_some())
    }

    /// Whether the schema leaves room for a value of this type.
    pub(super) fn admits(&self, schema: &'a Value, kind: JsonKind) -> bool {
        self.admits_within(schema, kind, MAX_HOPS)
    }

    fn admits_within(&self, schema: &'a Value, kind: JsonKind, hops: usize) -> bool {
        let admits = |inner| hops == 0 || self.admits_within(inner, kind, hops - 1);
        !self.meter.spend(STEPS)
            || (has_type(schema, kind)
                && self.parts(schema).all(admits)
                && (branches(schema).next().is_none() || branches(schema).any(admits)))
    }

    /// The strings that the schema allows, unless it allows any.
    pub(super) fn choices(&self, schema: &'a Value) -> Option<Vec<&'a str>> {
        self.choices_within(schema, MAX_HOPS)
    }

    fn choices_within(&self, schema: &'a Value, hops: usize) -> Option<Vec<&'a str>> {
        let values = list(schema, "enum");
        (self.meter.spend(STEPS + values.len() / STEPS)).then_some(())?;
        if !has_type(schema, JsonKind::String) || values.len() > 0 || schema.get("const").is_some()
        {
            return Some(
                values
                    .chain(schema.get("const"))
                    .filter_map(Value::as_str)
                    .collect(),
            );
        }
        let of_inner = |inner| self.choices_within(inner, hops.checked_sub(1)?);
        if branches(schema).next().is_none() {
            return self.parts(schema).find_map(of_inner);
        }
        Some(
            branches(schema)
                .map(of_inner)
                .collect::<Option<Vec<_>>>()?
                .concat(),
        )
    }

    /// The schemas that a value must fit as well: what `$ref` names, and those of `allOf`.
    pub(super) fn parts(&self, schema: &'a Value) -> impl Iterator<Item = &'a Value> + use<'a> {
        let pointer = schema["$ref"]
            .as_str()
            .and_then(|reference| reference.strip_prefix('#'));
        let target = pointer.and_then(|pointer| self.root.pointer(pointer));
        target.into_iter().chain(list(schema, "allOf"))
    }
}

/// Whether the schema's own `type`, or else its `enum`, allows this kind.
pub(super) fn has_type(schema: &Value, kind: JsonKind) -> bool {
    let covers = |allowed: &str| match kind {
        JsonKind::Null => allowed == "null",
        JsonKind::Boolean => allowed == "boolean",
        JsonKind::Integer => allowed == "integer" || allowed == "number",
        JsonKind::Number => allowed == "number",
        JsonKind::String => allowed == "string",
        JsonKind::Array => allowed == "array",
        JsonKind::Object => allowed == "object",
    };
    match &schema["type"] {
        Value::String(allowed) => covers(allowed),
        Value::Array(allowed) => allowed.iter().filter_map(Value::as_str).any(covers),
        _ => schema["enum"]
            .as_array()
            .is_none_or(|values| values.iter().map(type_name).any(covers)),
    }
}

pub(super) fn type_name(value: &Value) -> &'static str {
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

pub(super) fn list<'a>(schema: &'a Value, keyword: &str) -> std::slice::Iter<'a, Value> {
    schema[keyword]
        .as_array()
        .map_or(&[][..], Vec::as_slice)
        .iter()
}

pub(super) fn branches(schema: &Value) -> impl Iterator<Item = &Value> {
    list(schema, "anyOf").chain(list(schema, "oneOf"))
}

/// The schema of an object's member, if it has just one.
pub(super) fn of_member<'a>(schema: &'a Value, name: &str) -> Option<&'a Value> {
    let others = || {
        schema
            .get("additionalProperties")
            .filter(|_| schema["patternProperties"].is_null())
    };
    schema["properties"].get(name).or_else(others)
}

pub(super) fn of_item(schema: &Value, index: usize) -> Option<&Value> {
    schema["prefixItems"]
        .get(index)
        .or_else(|| schema.get("items"))
}

/// A number in a form that is the same for equal numbers, such as `1` and `1.0`.
pub(super) fn normal_number(number: &serde_json::Number) -> Result<i128, u64> {
    let float = || number.as_f64().unwrap_or(f64::INFINITY);
    match number.as_i128() {
        Some(integer) => Ok(integer),
        None if float().fract() == 0.0 && float().abs() < i128::MAX as f64 => Ok(float() as i128),
        None => Err(float().to_bits()),
    }
}

/// Equality as JSON Schema has it. The work is bounded by the size of `expected`.
pub(super) fn equals(node: Node<'_>, expected: &Value) -> bool {
    /// `\uXXXX` is the longest way to write one byte.
    const LONGEST_ESCAPE: usize = 6;

    match expected {
        Value::Null => node.text() == "null",
        Value::Bool(flag) => node.text() == if *flag { "true" } else { "false" },
        Value::Number(number) => node
            .as_number()
            .is_some_and(|found| normal_number(&found) == normal_number(number)),
        Value::String(text) => {
            node.text().len() <= LONGEST_ESCAPE * text.len() + 2
                && node.as_str().is_some_and(|found| found == *text)
        }
        Value::Array(items) => {
            node.kind() == JsonKind::Array
                && node.items().take(items.len() + 1).count() == items.len()
                && node
                    .items()
                    .zip(items)
                    .all(|(found, item)| equals(found, item))
        }
        Value::Object(members) => {
            let is_member = |(key, found): (Node<'_>, Node<'_>)| {
                members
                    .get(&*key.string())
                    .is_some_and(|member| equals(found, member))
            };
            node.kind() == JsonKind::Object
                && node.members().take(members.len() + 1).count() == members.len()
                && node.members().all(is_member)
        }
    }
}

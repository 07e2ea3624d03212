//! Makes the schemas of one tool from those of a document, in JSON Schema 2020-12.
//!
//! A model that is used once, or is small, is written in place. Any other stands once under `$defs`,
//! so a tool is never much larger than the models that it uses.

use super::document::{MAX_HOPS, follow, is_file, items, members, target};
use crate::{
    protocol::JsonObject,
    routing::route::operation::{plain_name, unique_name},
    schema,
};
use serde_json::{Value, json};
use std::collections::{HashMap, HashSet};

/// A file, or a model of at most this many bytes with no references, is written wherever it is used.
const SMALL_BYTES: usize = 300;
/// Models below this many levels of schemas go under `$defs`, which bounds the recursion.
const MAX_DEPTH: usize = 24;

const ONE_SCHEMA: &[&str] = &[
    "additionalProperties",
    "contains",
    "else",
    "if",
    "items",
    "not",
    "propertyNames",
    "then",
    "unevaluatedItems",
    "unevaluatedProperties",
];
const LIST_OF_SCHEMAS: &[&str] = &["allOf", "anyOf", "oneOf", "prefixItems"];
const MAP_OF_SCHEMAS: &[&str] = &["dependentSchemas", "patternProperties", "properties"];
/// They mean nothing to a model, or would change what a `$ref` means.
const DROPPED: &[&str] = &[
    "$anchor",
    "$comment",
    "$defs",
    "$id",
    "$ref",
    "$schema",
    "definitions",
    "discriminator",
    "externalDocs",
    "xml",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Request,
    Response,
}

struct Model {
    uses: usize,
    is_small: bool,
    /// Its key in `$defs`, once it has one.
    name: Option<String>,
}

pub(super) struct Models<'a> {
    document: &'a Value,
    direction: Direction,
    by_reference: HashMap<&'a str, Model>,
    names: HashSet<String>,
    /// References that have a name but no definition yet.
    undefined: Vec<(String, &'a str)>,
}

impl<'a> Models<'a> {
    /// Counts the uses of the models that `roots` reach. Fails if those take over `max_bytes`.
    pub(super) fn reached_from(
        document: &'a Value,
        direction: Direction,
        roots: impl IntoIterator<Item = &'a Value>,
        max_bytes: usize,
    ) -> Result<Self, String> {
        let mut by_reference = HashMap::<_, Model>::new();
        let mut references = Vec::new();
        let mut bytes: usize = roots
            .into_iter()
            .map(|root| survey(root, &mut references))
            .sum();
        while bytes <= max_bytes
            && let Some(reference) = references.pop()
        {
            if let Some(model) = by_reference.get_mut(reference) {
                model.uses += 1;
            // One that is not there may be in an example. If it is in a schema, `convert` says so.
            } else if let Ok(schema) = target(document, reference) {
                let known = references.len();
                let size = survey(schema, &mut references);
                let is_small =
                    (size <= SMALL_BYTES || is_file(schema)) && references.len() == known;
                by_reference.insert(
                    reference,
                    Model {
                        uses: 1,
                        is_small,
                        name: None,
                    },
                );
                bytes += size;
            }
        }
        if bytes > max_bytes {
            return Err(format!("its schemas take over {max_bytes} bytes"));
        }
        Ok(Self {
            document,
            direction,
            by_reference,
            names: HashSet::new(),
            undefined: Vec::new(),
        })
    }

    pub(super) fn convert(&mut self, schema: &'a Value) -> Result<Value, String> {
        self.convert_at(schema, 0, false)
    }

    /// Like [`convert`](Self::convert), but the result is never a mere reference.
    pub(super) fn spell_out(&mut self, schema: &'a Value) -> Result<Value, String> {
        self.convert_at(schema, 0, true)
    }

    /// The `$defs` that the converted schemas need.
    pub(super) fn into_definitions(mut self) -> Result<JsonObject, String> {
        let mut definitions = JsonObject::new();
        while let Some((name, reference)) = self.undefined.pop() {
            definitions.insert(name, self.convert(target(self.document, reference)?)?);
        }
        Ok(definitions)
    }

    fn convert_at(
        &mut self,
        schema: &'a Value,
        depth: usize,
        spells_out: bool,
    ) -> Result<Value, String> {
        let Some(given) = schema.as_object() else {
            return Ok(if schema.is_boolean() {
                schema.clone()
            } else {
                json!({})
            });
        };
        let mut keywords = match schema["$ref"].as_str() {
            Some(reference) => {
                follow(self.document, schema)?;
                self.refer(reference, depth, spells_out)?
            }
            None => JsonObject::new(),
        };
        let hidden = self.hidden_fields(schema);
        for (keyword, value) in given {
            let mut convert = |inner| self.convert_at(inner, depth + 1, false);
            let keyword = match keyword.as_str() {
                "items" if value.is_array() => "prefixItems",
                keyword => keyword,
            };
            let converted = if ONE_SCHEMA.contains(&keyword) {
                convert(value)?
            } else if LIST_OF_SCHEMAS.contains(&keyword) {
                // Generators of 3.0 write the `null` of a union like this.
                let branch = |inner: &'a Value| match keyword != "allOf"
                    && *inner == json!({ "nullable": true })
                {
                    true => Ok(json!({ "type": "null" })),
                    false => convert(inner),
                };
                items(value).map(branch).collect::<Result<_, _>>()?
            } else if MAP_OF_SCHEMAS.contains(&keyword) {
                let shown = members(value).filter(|(name, _)| !hidden.contains(&name.as_str()));
                let converted = shown.map(|(name, inner)| Ok((name.clone(), convert(inner)?)));
                converted.collect::<Result<JsonObject, String>>()?.into()
            } else if DROPPED.contains(&keyword)
                || (keyword.starts_with("x-") && keyword != "x-mcp-header")
            {
                continue;
            } else {
                value.clone()
            };
            // Fields beside a `$ref` add to those that it names.
            match (keyword, keywords.get_mut(keyword), converted) {
                ("properties", Some(Value::Object(known)), Value::Object(more)) => {
                    known.extend(more)
                }
                ("required", Some(Value::Array(known)), Value::Array(mut more)) => {
                    more.retain(|name| !known.contains(name));
                    known.extend(more);
                }
                (.., converted) => drop(keywords.insert(keyword.to_owned(), converted)),
            }
        }
        let mut converted = Value::Object(keywords);
        unrequire(&mut converted, &hidden);
        modernize(&mut converted);
        Ok(converted)
    }

    /// The keywords that stand for a reference.
    fn refer(
        &mut self,
        reference: &'a str,
        depth: usize,
        spells_out: bool,
    ) -> Result<JsonObject, String> {
        let schema = target(self.document, reference)?;
        let model = self.by_reference.get_mut(reference);
        let stands_alone = |model: &&mut Model| {
            !spells_out && !model.is_small && (model.uses > 1 || depth > MAX_DEPTH)
        };
        let converted = match model.filter(stands_alone) {
            None => self.convert_at(schema, depth + 1, spells_out)?,
            Some(model) => {
                let name = model.name.get_or_insert_with(|| {
                    let last = reference.rsplit('/').next().unwrap_or_default();
                    let name = unique_name(&plain_name(last), &mut self.names);
                    self.undefined.push((name.clone(), reference));
                    name
                });
                json!({ "$ref": format!("#/$defs/{name}") })
            }
        };
        Ok(converted.as_object().cloned().unwrap_or_default())
    }

    /// The fields of an object, or of its `allOf`, that do not travel in this direction.
    pub(super) fn hidden_fields(&self, schema: &'a Value) -> Vec<&'a str> {
        let mark = match self.direction {
            Direction::Request => "readOnly",
            Direction::Response => "writeOnly",
        };
        let resolve = |schema| follow(self.document, schema).unwrap_or(&Value::Null);
        let is_marked = |field: &'a Value| {
            let mut forms = [field, resolve(field)].into_iter().chain(
                items(&field["allOf"])
                    .chain(items(&field["anyOf"]))
                    .map(resolve),
            );
            forms.any(|form| form[mark] == true)
        };
        let (mut parts, mut hidden) = (vec![schema], Vec::new());
        for _ in 0..MAX_HOPS {
            let Some(part) = parts.pop() else { break };
            let marked = members(&part["properties"]).filter(|(_, field)| is_marked(field));
            hidden.extend(marked.map(|(name, _)| name.as_str()));
            parts.extend(items(&part["allOf"]).map(resolve));
        }
        hidden
    }
}

/// About how many bytes a value takes. Adds the references in it to `references`.
fn survey<'a>(value: &'a Value, references: &mut Vec<&'a str>) -> usize {
    references.extend(value["$ref"].as_str());
    let mut bytes = 4 + value.as_str().map_or(0, str::len);
    for item in items(value) {
        bytes += survey(item, references);
    }
    for (key, member) in members(value) {
        bytes += key.len() + survey(member, references);
    }
    bytes
}

fn unrequire(schema: &mut Value, names: &[&str]) {
    if let Some(Value::Array(required)) = schema.get_mut("required") {
        required.retain(|required| !names.iter().any(|name| required == name));
    }
    if let Some(Value::Array(parts)) = schema.get_mut("allOf").filter(|_| !names.is_empty()) {
        parts.iter_mut().for_each(|part| unrequire(part, names));
    }
}

/// Rewrites the keywords of OpenAPI 3.0, which documents of later versions often keep.
fn modernize(schema: &mut Value) {
    let Some(keywords) = schema.as_object_mut() else {
        return;
    };
    for (exclusive, bound) in [
        ("exclusiveMinimum", "minimum"),
        ("exclusiveMaximum", "maximum"),
    ] {
        if let Some(&Value::Bool(is_exclusive)) = keywords.get(exclusive) {
            keywords.remove(exclusive);
            let bound = is_exclusive.then(|| keywords.remove(bound)).flatten();
            keywords.extend(bound.map(|bound| (exclusive.into(), bound)));
        }
    }
    if let Some(example) = keywords.remove("example") {
        keywords
            .entry("examples")
            .or_insert_with(|| json!([example]));
    }
    keywords.retain(|keyword, value| match keyword.as_str() {
        "required" | "examples" | "enum" | "allOf" | "anyOf" | "oneOf" => {
            items(value).next().is_some()
        }
        _ => true,
    });
    schema::describe_pattern_unless(keywords, |pattern| {
        schema::check_schema(&json!({ "pattern": pattern })).is_ok()
    });
    // Real documents have variants that overlap, and the route is the judge of those.
    let is_of_objects = |union: &Value| items(union).any(|branch| branch.get("const").is_none());
    if keywords.get("oneOf").is_some_and(is_of_objects) && !keywords.contains_key("anyOf") {
        let branches = keywords.remove("oneOf");
        keywords.extend(branches.map(|branches| ("anyOf".into(), branches)));
    }
    if keywords.remove("nullable") == Some(true.into()) {
        schema::allow_null(schema);
    }
}

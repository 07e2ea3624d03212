//! The one flat input schema of a route, and where each argument belongs.

use super::{
    body::{BodyWriter, Format, MERGE_PATCH},
    style::Style,
};
use crate::{
    protocol::JsonObject,
    schema::{self, Input},
};
use http::Method;
use serde_json::{Value, json};
use std::collections::HashSet;

/// The argument that holds a body which is not an object of named fields.
const BODY: &str = "body";

/// Where an argument goes in the request.
#[derive(Debug, Clone)]
pub(super) enum Location {
    Path(Style),
    Query(Style),
    #[cfg_attr(not(feature = "openapi"), allow(dead_code))]
    Header(Style),
    BodyField,
    Body,
}

#[derive(Debug, Clone)]
pub(super) struct Argument {
    /// What the request calls it.
    pub(super) name: String,
    /// What the tool calls it. That is its name, unless the name is taken or model APIs refuse it.
    pub(super) key: String,
    pub(super) location: Location,
    pub(super) is_required: bool,
    /// `None` for one that is passed on but not asked for.
    schema: Option<Value>,
}

#[derive(Debug, Clone)]
pub(super) enum Piece {
    Text(String),
    Variable { name: String, is_wildcard: bool },
}

/// A route, and how a call's arguments fill it.
#[derive(Debug, Clone)]
pub(super) struct Operation {
    pub(super) method: Method,
    pub(super) pattern: String,
    pub(super) pieces: Vec<Piece>,
    pub(super) arguments: Vec<Argument>,
    /// Where the arguments go that have no name of their own, if anywhere.
    pub(super) others: Option<Location>,
    pub(super) body: Option<BodyWriter>,
    /// Whether the body is an object that is made of arguments.
    pub(super) has_flat_body: bool,
    /// The `$defs` of the arguments' schemas.
    pub(super) definitions: JsonObject,
}

impl Operation {
    pub(super) fn new(method: Method, path: &str) -> Self {
        let mut pieces = Vec::new();
        let mut rest = path;
        while let Some((text, (name, tail))) = rest
            .split_once('{')
            .and_then(|(text, tail)| Some((text, tail.split_once('}')?)))
        {
            pieces.push(Piece::Text(text.into()));
            pieces.push(Piece::Variable {
                name: name.trim_start_matches('*').into(),
                is_wildcard: name.starts_with('*'),
            });
            rest = tail;
        }
        pieces.push(Piece::Text(rest.into()));
        Self {
            method,
            pattern: path.to_owned(),
            pieces,
            arguments: Vec::new(),
            others: None,
            body: None,
            has_flat_body: false,
            definitions: JsonObject::new(),
        }
    }

    pub(super) fn variables(&self) -> Vec<String> {
        let name = |piece: &Piece| match piece {
            Piece::Variable { name, .. } => Some(name.clone()),
            Piece::Text(_) => None,
        };
        self.pieces.iter().filter_map(name).collect()
    }

    pub(super) fn add(
        &mut self,
        location: Location,
        name: &str,
        mut schema: Option<Value>,
        is_required: bool,
    ) {
        // A URI or a header has no `null`.
        if !matches!(location, Location::BodyField | Location::Body) {
            schema.iter_mut().for_each(schema::drop_null);
        }
        self.arguments.push(Argument {
            name: name.to_owned(),
            key: String::new(),
            is_required: is_required || matches!(location, Location::Path(_)),
            location,
            schema,
        });
    }

    /// Makes an argument of each field. `location_of` is given the field's schema.
    pub(super) fn add_fields(&mut self, object: &Value, location_of: impl Fn(&Value) -> Location) {
        let required = object["required"].as_array().into_iter().flatten();
        let required: Vec<_> = required.filter_map(Value::as_str).collect();
        for (name, field) in object["properties"].as_object().into_iter().flatten() {
            self.add(
                location_of(field),
                name,
                Some(field.clone()),
                required.contains(&&**name),
            );
        }
        for name in required
            .iter()
            .filter(|name| object["properties"].get(name).is_none())
        {
            self.add(location_of(&Value::Null), name, Some(json!({})), true);
        }
        let others = &object["additionalProperties"];
        let is_free_form = object["properties"] == json!({}) && *others != false;
        if *others == true
            || others.is_object()
            || is_free_form
            || object["patternProperties"].is_object()
        {
            self.others = Some(location_of(others));
        }
    }

    /// A required object of named fields is spread among the arguments.
    pub(super) fn add_body(&mut self, writer: BodyWriter, body: Value, is_required: bool) {
        let is_plain = ["oneOf", "anyOf", "allOf"]
            .iter()
            .all(|keyword| body[keyword].is_null())
            && !body["additionalProperties"].is_object();
        self.has_flat_body = is_required
            && is_plain
            && body["properties"].is_object()
            && !matches!(writer.format, Format::Text | Format::Binary);
        if self.has_flat_body {
            self.body = Some(writer);
            self.add_fields(&body, |_| Location::BodyField);
        } else {
            self.add_whole_body(writer, body, is_required);
        }
    }

    pub(super) fn add_whole_body(&mut self, writer: BodyWriter, body: Value, is_required: bool) {
        self.body = Some(writer);
        self.add(Location::Body, BODY, Some(body), is_required);
    }

    pub(super) fn is_merge_patch(&self) -> bool {
        (self.body.as_ref()).is_some_and(|body| body.media_type.starts_with(MERGE_PATCH))
    }

    /// Gives each argument its key, and takes their schemas for the tool's.
    pub(super) fn finish(&mut self) -> Result<Input, String> {
        self.check_path()?;
        self.assign_keys();
        let is_merge_patch = self.is_merge_patch();
        let mut root = json!({ "type": "object", "properties": {} });
        let mut required = Vec::new();
        for argument in &mut self.arguments {
            let Some(mut schema) = argument.schema.take() else {
                continue;
            };
            if is_merge_patch && matches!(argument.location, Location::BodyField | Location::Body) {
                schema::allow_removals(&mut schema);
                if !argument.is_required {
                    schema::allow_null(&mut schema);
                }
            }
            root["properties"][&argument.key] = schema;
            // The caller's own request may have a header, or a layer of the route may add it.
            if argument.is_required && !matches!(argument.location, Location::Header(_)) {
                required.push(argument.key.clone());
            }
        }
        if !required.is_empty() {
            root["required"] = required.into();
        }
        if self.others.is_some() {
            root["description"] = "Other fields are passed on too.".into();
        }
        if is_merge_patch {
            self.definitions
                .values_mut()
                .for_each(schema::allow_removals);
        }
        if !self.definitions.is_empty() {
            root["$defs"] = std::mem::take(&mut self.definitions).into();
        }
        let mut generated = schema::portable_input(root);
        // No type reads these before the route does.
        generated.has_constraints = true;
        Input::generated(generated)
    }

    /// Names that can be keys are given out first, so that no changed name takes one of them.
    fn assign_keys(&mut self) {
        let mut taken = HashSet::new();
        // Headers come last, so that they take no other argument's name.
        (self.arguments).sort_by_key(|it| matches!(it.location, Location::Header(_)));
        for argument in &mut self.arguments {
            if schema::is_portable_key(&argument.name) && taken.insert(argument.name.clone()) {
                argument.key = argument.name.clone();
            }
        }
        for argument in self.arguments.iter_mut().filter(|it| it.key.is_empty()) {
            let mut key = plain_name(&argument.name);
            if taken.contains(&key) || key.is_empty() {
                key = format!("{}_{key}", argument.location.noun());
            }
            argument.key = unique_name(&key, &mut taken);
        }
    }

    pub(super) fn check_path(&self) -> Result<(), String> {
        let is_path = |piece: &Piece| !matches!(piece, Piece::Text(text) if text.contains(['?', '#', '{', '}', ' ']));
        if !matches!(&self.pieces[0], Piece::Text(start) if start.starts_with('/'))
            || !self.pieces.iter().all(is_path)
        {
            return Err("its path must look like `/orders/{id}`".into());
        }
        let mut variables = self.variables();
        let in_path = self
            .arguments
            .iter()
            .filter(|it| matches!(it.location, Location::Path(_)));
        let mut described: Vec<_> = in_path.map(|argument| argument.name.clone()).collect();
        variables.sort();
        described.sort();
        if variables == described {
            Ok(())
        } else {
            Err(format!(
                "its path has the variables {variables:?}, but {described:?} are described"
            ))
        }
    }
}

impl Location {
    fn noun(&self) -> &'static str {
        match self {
            Self::Path(_) => "path",
            Self::Query(_) => "query",
            Self::Header(_) => "header",
            Self::BodyField | Self::Body => "body",
        }
    }
}

/// The text's runs of ASCII letters, digits, `_` and `-`, joined with `_`.
pub(super) fn plain_name(text: &str) -> String {
    let words = text.split(|it: char| !it.is_ascii_alphanumeric() && it != '_' && it != '-');
    words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
}

/// Cuts an ASCII name to what model APIs take, and numbers it if it is taken.
pub(super) fn unique_name(name: &str, taken: &mut HashSet<String>) -> String {
    let (mut suffix, mut number) = (String::new(), 1);
    loop {
        let room = schema::MAX_KEY_LENGTH - suffix.len();
        let candidate = format!("{}{suffix}", &name[..name.len().min(room)]);
        if taken.insert(candidate.clone()) {
            return candidate;
        }
        number += 1;
        suffix = format!("_{number}");
    }
}

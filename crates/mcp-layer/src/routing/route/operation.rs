//! The one flat input schema of a route, and where each argument belongs.

use crate::{
    ToolRoute,
    handler::Unbound,
    schema::{self, Generated, Input},
};
use axum::Router;
use http::Method;
use serde_json::{Value, json};
use std::sync::Arc;

/// The argument that holds a body which is not an object of named fields.
const BODY: &str = "body";

/// Where an argument goes in the request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Location {
    Path,
    Query,
    /// In the query, with the items of a list joined by commas.
    #[cfg(feature = "openapi")]
    JoinedQuery,
    BodyField,
    Body,
}

pub(super) enum Piece {
    Text(String),
    Variable { name: String, is_wildcard: bool },
}

/// A route, and how a call's arguments fill it.
pub(super) struct Operation {
    pub(super) method: Method,
    pub(super) pattern: String,
    pub(super) pieces: Vec<Piece>,
    pub(super) locations: Vec<(String, Location)>,
    pub(super) has_object_body: bool,
    pub(super) schema: Value,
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
            locations: Vec::new(),
            has_object_body: false,
            schema: json!({ "type": "object", "properties": {} }),
        }
    }

    fn variables(&self) -> Vec<String> {
        let name = |piece: &Piece| match piece {
            Piece::Variable { name, .. } => Some(name.clone()),
            Piece::Text(_) => None,
        };
        self.pieces.iter().filter_map(name).collect()
    }

    pub(super) fn add(
        &mut self,
        place: Location,
        name: &str,
        schema: Value,
        required: bool,
    ) -> Result<(), String> {
        if let Some((_, other)) = self.locations.iter().find(|(taken, _)| taken == name) {
            return Err(format!(
                "the name `{name}` is in both its {} and its {}; rename one",
                other.noun(),
                place.noun()
            ));
        }
        self.locations.push((name.to_owned(), place));
        self.schema["properties"][name] = schema;
        if required || place == Location::Path {
            match &mut self.schema["required"] {
                Value::Array(names) => names.push(name.into()),
                none => *none = json!([name]),
            }
        }
        Ok(())
    }

    pub(super) fn add_fields(&mut self, place: Location, mut object: Value) -> Result<(), String> {
        let Value::Object(fields) = object
            .get_mut("properties")
            .map(Value::take)
            .unwrap_or_default()
        else {
            return Err(format!(
                "the type of its {} must be a struct with named fields",
                place.noun()
            ));
        };
        for (name, field) in fields {
            let required = object["required"]
                .as_array()
                .is_some_and(|required| required.contains(&name.as_str().into()));
            self.add(place, &name, field, required)?;
        }
        for (name, definition) in object["$defs"].as_object().into_iter().flatten() {
            self.schema["$defs"][name] = definition.clone();
        }
        Ok(())
    }

    /// As in axum, `Path` holds a struct, a tuple, or the one variable.
    pub(super) fn describe_path(&mut self, path: Option<Generated>) -> Result<(), String> {
        let variables = self.variables();
        let schemas = match path.map(|path| path.schema) {
            None => vec![json!({ "type": "string" }); variables.len()],
            Some(schema) if schema["type"] == "object" => {
                return self.add_fields(Location::Path, schema);
            }
            Some(schema) => schema["prefixItems"]
                .as_array()
                .cloned()
                .unwrap_or_else(|| vec![schema]),
        };
        if schemas.len() != variables.len() {
            return Err(format!(
                "its path has {} variables, but the path's type has {}",
                variables.len(),
                schemas.len()
            ));
        }
        variables
            .iter()
            .zip(schemas)
            .try_for_each(|(name, schema)| self.add(Location::Path, name, schema, true))
    }

    pub(super) fn add_body(&mut self, mut body: Value, required: bool) -> Result<(), String> {
        let is_plain = ["oneOf", "anyOf", "allOf"]
            .iter()
            .all(|keyword| body[keyword].is_null())
            && !body["additionalProperties"].is_object();
        let refers_to_itself = body.to_string().contains(r##""$ref":"#""##);
        if required && is_plain && !refers_to_itself && body["properties"].is_object() {
            self.has_object_body = true;
            return self.add_fields(Location::BodyField, body);
        }
        if refers_to_itself || body.get("$defs").is_some() {
            schema::move_references(&mut body, "/properties/body");
        }
        self.add(Location::Body, BODY, body, required)
    }

    pub(super) fn into_tool(self, router: &Router, described: Result<(), String>) -> ToolRoute {
        let input = described.and_then(|()| self.check_path()).and_then(|()| {
            Input::generated(Generated {
                schema: self.schema.clone(),
                has_constraints: true,
            })
        });
        let method = self.method.clone();
        let dispatch = Arc::new((self, router.clone()));
        let endpoint = Unbound::bound(Arc::new(move |invocation| {
            let dispatch = dispatch.clone();
            Box::pin(async move { dispatch.0.call(dispatch.1.clone(), invocation).await })
        }));
        match ToolRoute::new(endpoint, input) {
            tool if method.is_safe() => tool.read_only(true),
            tool if method.is_idempotent() => tool.idempotent(true),
            tool => tool,
        }
    }

    fn check_path(&self) -> Result<(), String> {
        let is_path = |piece: &Piece| !matches!(piece, Piece::Text(text) if text.contains(['?', '#', '{', '}', ' ']));
        if !matches!(&self.pieces[0], Piece::Text(start) if start.starts_with('/'))
            || !self.pieces.iter().all(is_path)
        {
            return Err("its path must look like `/orders/{id}`".into());
        }
        let mut variables = self.variables();
        let mut described: Vec<_> = self
            .locations
            .iter()
            .filter(|(_, place)| *place == Location::Path)
            .map(|(name, _)| name.clone())
            .collect();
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
    fn noun(self) -> &'static str {
        match self {
            Self::Path => "path",
            Self::BodyField | Self::Body => "body",
            _ => "query",
        }
    }
}

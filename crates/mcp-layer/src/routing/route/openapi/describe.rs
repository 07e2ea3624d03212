//! Reads the request and the answer of one operation.

use super::{
    OpenApiOperation,
    document::{follow, is_file, items, members},
    models::{Direction, Models},
};
use crate::{
    routing::route::{
        body::{self, BodyWriter, Encoding, Format},
        operation::{Location, Operation},
        style::{Kind, Style},
    },
    schema,
    util::header,
};
use serde_json::{Value, json};
use std::collections::HashSet;

/// A larger output schema costs every list more than it tells the model.
const MAX_OUTPUT_BYTES: usize = 16_000;

/// A model never chooses these. OpenAPI has the first three ignored as parameters.
const CALLERS_HEADERS: &[&str] = &[
    "accept",
    "authorization",
    "content-type",
    "accept-encoding",
    "connection",
    "content-length",
    "cookie",
    "forwarded",
    "host",
    "origin",
    "proxy-authorization",
    "transfer-encoding",
    "x-real-ip",
];

/// What a part of the document takes, and where that part is.
struct Part<'a> {
    spec: &'a Value,
    schema: &'a Value,
    place: String,
}

impl<'a> OpenApiOperation<'a> {
    /// Adds the arguments to `operation`. The error has its place in the document.
    pub(super) fn describe(
        &self,
        operation: &mut Operation,
        callers_headers: &[String],
    ) -> Result<(), String> {
        let parameters = self.parameters(callers_headers)?;
        let body = self.body()?;
        let schemas = parameters.iter().chain(body.iter().map(|(part, _)| part));
        let schemas = schemas.map(|part| part.schema);
        let mut models =
            Models::reached_from(self.document, Direction::Request, schemas, usize::MAX)?;
        for part in &parameters {
            add_parameter(operation, part, &mut models, self.document).map_err(at(&part.place))?;
        }
        if let Some((part, media_type)) = &body {
            add_body(operation, part, media_type, &mut models, self.document)
                .map_err(at(&part.place))?;
        }
        operation.definitions = models.into_definitions().map_err(at(&self.place()))?;
        operation.check_path().map_err(at(&self.place()))
    }

    /// Its place in the document, as a JSON pointer.
    pub(super) fn place(&self) -> String {
        format!(
            "{}/{}",
            self.item_place(),
            self.method.as_str().to_ascii_lowercase()
        )
    }

    fn item_place(&self) -> String {
        format!(
            "#/paths/{}",
            self.path.replace('~', "~0").replace('/', "~1")
        )
    }

    /// Those that are arguments. An operation's own override those of its path.
    fn parameters(&self, callers_headers: &[String]) -> Result<Vec<Part<'a>>, String> {
        let (mut parts, mut seen) = (Vec::new(), HashSet::new());
        for (owner, place) in [(self.spec, self.place()), (self.item, self.item_place())] {
            for (index, spec) in items(&owner["parameters"]).enumerate() {
                let place = format!("{place}/parameters/{index}");
                let spec = follow(self.document, spec).map_err(at(&place))?;
                let (name, location) = (
                    spec["name"].as_str().unwrap_or_default(),
                    spec["in"].as_str(),
                );
                let is_required = spec["required"] == true;
                let is_callers = |name: &str| {
                    CALLERS_HEADERS.contains(&name)
                        || ["x-forwarded-", "mcp-"]
                            .iter()
                            .any(|prefix| name.starts_with(prefix))
                        || callers_headers.iter().any(|header| header == name)
                };
                let is_argument = match location {
                    Some("path" | "query") => true,
                    Some("header") => is_required && !is_callers(&name.to_ascii_lowercase()),
                    Some("cookie") => false,
                    _ if is_required => {
                        return Err(at(&place)(format!(
                            "a parameter in {} cannot be written",
                            spec["in"]
                        )));
                    }
                    _ => false,
                };
                if seen.insert((name, location)) && is_argument {
                    let content = members(&spec["content"]).next().map(|(_, media)| media);
                    let schema = &content.unwrap_or(spec)["schema"];
                    parts.push(Part {
                        spec,
                        schema,
                        place,
                    });
                }
            }
        }
        Ok(parts)
    }

    /// The body in the best of its media types.
    fn body(&self) -> Result<Option<(Part<'a>, &'a str)>, String> {
        let place = format!("{}/requestBody", self.place());
        let spec = follow(self.document, &self.spec["requestBody"]).map_err(at(&place))?;
        let offers = members(&spec["content"]).filter_map(|(media_type, media)| {
            let schema = follow(self.document, &media["schema"]).unwrap_or(&Value::Null);
            let format = format_of(media_type, schema)?;
            Some(((format as u8, media_type != body::JSON), media_type, media))
        });
        match offers.min_by_key(|(rank, ..)| *rank) {
            Some((_, media_type, media)) => Ok(Some((
                Part {
                    spec,
                    schema: &media["schema"],
                    place,
                },
                media_type,
            ))),
            None if members(&spec["content"]).next().is_none() => Ok(None),
            None => {
                let types: Vec<_> = members(&spec["content"])
                    .map(|(name, _)| name.as_str())
                    .collect();
                Err(at(&place)(format!(
                    "its body is structured but not JSON or a form: {}",
                    types.join(", ")
                )))
            }
        }
    }

    /// Declared only if every success is one JSON object of named fields, and not a huge one.
    pub(super) fn output_schema(&self) -> Option<Value> {
        let answers =
            members(&self.spec["responses"]).filter(|(status, _)| status.starts_with('2'));
        let mut schemas = answers.map(|(_, response)| {
            let mut content = members(&follow(self.document, response).ok()?["content"]);
            content
                .find(|(media_type, _)| header::is_json(media_type))?
                .1
                .get("schema")
        });
        let first = schemas.next()??;
        schemas.all(|other| other == Some(first)).then_some(())?;
        let mut models = Models::reached_from(
            self.document,
            Direction::Response,
            [first],
            MAX_OUTPUT_BYTES,
        )
        .ok()?;
        let mut schema = models.spell_out(first).ok()?;
        let definitions = models.into_definitions().ok()?;
        if !definitions.is_empty() {
            schema
                .as_object_mut()?
                .insert("$defs".into(), definitions.into());
        }
        schema::documented_output(schema)
    }
}

fn at(place: &str) -> impl Fn(String) -> String {
    move |fault| format!("{fault} (at {place})")
}

fn add_parameter<'a>(
    operation: &mut Operation,
    part: &Part<'a>,
    models: &mut Models<'a>,
    document: &Value,
) -> Result<(), String> {
    let spec = part.spec;
    let name = spec["name"].as_str().ok_or("a parameter has no name")?;
    let usual = if spec["in"] == "query" {
        Kind::Form
    } else {
        Kind::Simple
    };
    let mut style = match members(&spec["content"]).next() {
        Some((media_type, _)) if header::is_json(media_type) => Style::new(Kind::Json, false),
        _ => style_of(spec, usual)?,
    };
    let resolved = follow(document, part.schema)?;
    let is_composed = ["allOf", "anyOf", "oneOf", "patternProperties"]
        .iter()
        .any(|it| resolved.get(it).is_some());
    if resolved["properties"].is_object()
        && !is_composed
        && resolved
            .get("additionalProperties")
            .is_none_or(|it| it == false)
    {
        style.keys = Some(
            members(&resolved["properties"])
                .map(|(key, _)| key.clone())
                .collect(),
        );
    }
    let location = match spec["in"].as_str() {
        Some("path") => Location::Path(style),
        Some("query") => Location::Query(style),
        _ => Location::Header(style),
    };
    let mut schema = match part.schema {
        Value::Null => json!({ "type": "string" }),
        schema => models.convert(schema)?,
    };
    if let (Some(description), true) = (spec.get("description"), schema.is_object()) {
        schema["description"] = description.clone();
    }
    operation.add(location, name, Some(schema), spec["required"] == true);
    Ok(())
}

/// Reads the `style` and `explode` of a parameter, or of a field of a form.
fn style_of(spec: &Value, usual: Kind) -> Result<Style, String> {
    let kind = match spec["style"].as_str() {
        None => usual,
        Some("simple") => Kind::Simple,
        Some("label") => Kind::Label,
        Some("matrix") => Kind::Matrix,
        Some("form") => Kind::Form,
        Some("spaceDelimited") => Kind::SpaceDelimited,
        Some("pipeDelimited") => Kind::PipeDelimited,
        Some("deepObject") => Kind::DeepObject,
        Some(other) => return Err(format!("OpenAPI has no style {other:?}")),
    };
    Ok(Style::new(
        kind,
        spec["explode"].as_bool().unwrap_or(kind == Kind::Form),
    ))
}

/// How a body of this type is written, if it can be.
fn format_of(media_type: &str, schema: &Value) -> Option<Format> {
    let essence = media_type.split(';').next()?.trim().to_ascii_lowercase();
    let is_structured = matches!(schema["type"].as_str(), Some("object" | "array"))
        || ["properties", "allOf", "anyOf", "oneOf"]
            .iter()
            .any(|keyword| schema.get(keyword).is_some());
    let is_binary = ["image/", "audio/", "video/"]
        .iter()
        .any(|family| essence.starts_with(family))
        || ["octet-stream", "pdf", "zip"]
            .iter()
            .any(|suffix| essence.ends_with(suffix));
    let is_encoded = schema["format"] == "byte" || schema["contentEncoding"] == "base64";
    let is_text = essence.starts_with("text/")
        || ["xml", "yaml", "ndjson", "jsonl"]
            .iter()
            .any(|suffix| essence.ends_with(suffix))
        || (schema["type"] == "string" && (is_encoded || !is_binary));
    Some(match &*essence {
        _ if header::is_json(&essence) => Format::Json,
        "*/*" | "application/*" if is_structured => Format::Json,
        body::FORM => Format::Form,
        body::MULTIPART => Format::Multipart,
        // It is how utoipa describes a `Vec<u8>`.
        _ if is_binary && schema["items"]["type"] == "integer" => Format::Binary,
        _ if is_structured => return None,
        _ if is_text && !is_file(schema) => Format::Text,
        _ => Format::Binary,
    })
}

fn add_body<'a>(
    operation: &mut Operation,
    part: &Part<'a>,
    media_type: &str,
    models: &mut Models<'a>,
    document: &'a Value,
) -> Result<(), String> {
    let resolved = follow(document, part.schema)?;
    let format = format_of(media_type, resolved).ok_or("its body cannot be written")?;
    let sent_as = match format {
        _ if !media_type.contains('*') => media_type,
        Format::Json => body::JSON,
        Format::Text => "text/plain",
        _ => body::OCTETS,
    };
    let mut writer = BodyWriter::new(format, sent_as);
    let mut schema = match format {
        Format::Binary => body::file_schema(format),
        Format::Text if part.schema.is_null() => json!({ "type": "string" }),
        _ => models.spell_out(part.schema)?,
    };
    for (name, spec) in members(&part.spec["content"][media_type]["encoding"]) {
        let is_styled = ["style", "explode"]
            .iter()
            .any(|keyword| spec.get(keyword).is_some());
        let first_type = spec["contentType"]
            .as_str()
            .and_then(|types| types.split(',').next());
        let encoding = Encoding {
            style: is_styled.then(|| style_of(spec, Kind::Form)).transpose()?,
            media_type: first_type.filter(|it| !it.contains('*')).map(String::from),
            is_file: false,
        };
        writer.encodings.insert(name.clone(), encoding);
    }
    match format {
        Format::Multipart => find_files(&mut schema, &mut writer),
        Format::Binary => ask_for_media_type(operation, part.spec),
        _ => {}
    }

    operation.add_body(writer, schema, part.spec["required"] == true);
    if operation.has_flat_body {
        for name in models.hidden_fields(resolved) {
            operation.add(Location::BodyField, name, None, false);
        }
    }
    Ok(())
}

/// Makes each file of a multipart body an argument in base64.
fn find_files(schema: &mut Value, writer: &mut BodyWriter) {
    for keyword in ["allOf", "anyOf"] {
        let parts = schema.get_mut(keyword).and_then(Value::as_array_mut);
        parts
            .into_iter()
            .flatten()
            .for_each(|part| find_files(part, writer));
    }
    if let Some(others) = schema.get_mut("additionalProperties") {
        take_file(others, &mut writer.other_encoding);
    }
    let fields = schema.get_mut("properties").and_then(Value::as_object_mut);
    for (name, field) in fields.into_iter().flatten() {
        take_file(field, writer.encodings.entry(name.clone()).or_default());
    }
}

/// Rewrites a field that is a file, a list of files, or either of those or `null`.
fn take_file(schema: &mut Value, encoding: &mut Encoding) {
    // In 3.1 raw bytes have no type at all.
    let is_untyped =
        (schema.as_object()).is_some_and(|it| it.keys().all(|key| key == "description"));
    let is_json = encoding.media_type.as_deref().is_some_and(header::is_json);
    if is_file(schema) || (is_untyped && !is_json) {
        encoding.is_file = true;
        let declared = schema["contentMediaType"].as_str().map(String::from);
        encoding.media_type = encoding.media_type.take().or(declared);
        let mut file = body::file_schema(Format::Multipart);
        if let (Some(file), Some(theirs)) = (file.as_object_mut(), schema["description"].as_str()) {
            schema::describe(file, theirs);
        }
        *schema = file;
        return;
    }
    for (keyword, inner) in schema.as_object_mut().into_iter().flatten() {
        match (keyword.as_str(), inner) {
            ("items", items) => take_file(items, encoding),
            ("allOf" | "anyOf", Value::Array(parts)) => {
                let typed = parts
                    .iter_mut()
                    .filter(|part| part.get("description").is_none() || part.get("type").is_some());
                typed.for_each(|part| take_file(part, encoding));
            }
            _ => {}
        }
    }
}

/// Bytes may be of several types, as with `image/*`, and only the caller knows which.
fn ask_for_media_type(operation: &mut Operation, spec: &Value) {
    let types: Vec<_> = members(&spec["content"])
        .map(|(name, _)| name.as_str())
        .collect();
    let is_open = |media_type: &&str| media_type.contains('*') && *media_type != "*/*";
    let schema = if types.iter().any(is_open) {
        json!({ "type": "string", "description": format!("The body's media type: {}.", types.join(", ")) })
    } else if types.len() > 1 && !types.contains(&"*/*") {
        json!({ "type": "string", "enum": types })
    } else {
        return;
    };
    let location = Location::Header(Style::new(Kind::Simple, false));
    operation.add(
        location,
        "content-type",
        Some(schema),
        spec["required"] == true,
    );
}

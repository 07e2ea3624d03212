//! Writes arguments as the body of a request.

use super::style::{Bounded, Kind, Style, each_item, is_compound, scalar};
use crate::{
    schema::{JsonKind, Node},
    util::{header::is_json, json},
};
use base64::{
    Engine, alphabet,
    engine::{GeneralPurpose, general_purpose::PAD_INDIFFERENT},
};
use bytes::Bytes;
use serde_json::{Value, json};
use std::{borrow::Cow, collections::BTreeMap};

pub(super) const JSON: &str = "application/json";
pub(super) const MERGE_PATCH: &str = "application/merge-patch+json";
pub(super) const FORM: &str = "application/x-www-form-urlencoded";
pub(super) const MULTIPART: &str = "multipart/form-data";
pub(super) const OCTETS: &str = "application/octet-stream";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Json,
    Form,
    Multipart,
    Text,
    /// The argument is base64.
    Binary,
}

/// How one field of a form or a multipart body is written.
#[derive(Debug, Clone, Default)]
pub(super) struct Encoding {
    pub(super) style: Option<Style>,
    pub(super) media_type: Option<String>,
    pub(super) is_file: bool,
}

#[derive(Debug, Clone)]
pub(super) struct BodyWriter {
    pub(super) format: Format,
    pub(super) media_type: String,
    pub(super) encodings: BTreeMap<String, Encoding>,
    /// For the fields that are not among those.
    pub(super) other_encoding: Encoding,
}

/// A body, and its `Content-Type`.
pub(super) type Written = (Bytes, String);
pub(super) type Field<'a> = (Cow<'a, str>, Node<'a>);

/// The schema of an argument that holds a file.
pub(super) fn file_schema(format: Format) -> Value {
    let description = match format {
        Format::Multipart => {
            "The file's bytes in base64. To give its type and name, write \
             `data:image/png;name=cat.png;base64,...`."
        }
        _ => "The bytes in base64.",
    };
    json!({ "type": "string", "contentEncoding": "base64", "description": description })
}

impl BodyWriter {
    pub(super) fn new(format: Format, media_type: &str) -> Self {
        Self {
            format,
            media_type: media_type.to_owned(),
            encodings: BTreeMap::new(),
            other_encoding: Encoding::default(),
        }
    }

    /// Writes the argument that is the whole body. Forms may take `limit` bytes.
    pub(super) fn whole(&self, value: Node<'_>, limit: usize) -> Result<Written, String> {
        let bytes = match self.format {
            Format::Json => Bytes::copy_from_slice(value.text().as_bytes()),
            Format::Text => scalar(value)?.into_owned().into(),
            Format::Binary => File::read(&scalar(value)?)?.bytes.into(),
            _ if value.kind() != JsonKind::Object => return Err("expected an object".into()),
            Format::Form | Format::Multipart => {
                return self.fields(value.members().map(|(key, it)| (key.string(), it)), limit);
            }
        };
        Ok((bytes, self.media_type.clone()))
    }

    pub(super) fn fields<'a>(
        &self,
        fields: impl Iterator<Item = Field<'a>>,
        limit: usize,
    ) -> Result<Written, String> {
        if self.format == Format::Json {
            let bytes = json::object(fields.map(|(name, value)| (name, value.text())));
            return Ok((bytes, self.media_type.clone()));
        }
        let (mut form, mut parts) = (Bounded::new(limit), Parts::new(limit));
        for (name, value) in fields.filter(|(_, value)| value.kind() != JsonKind::Null) {
            let encoding = self.encodings.get(&*name).unwrap_or(&self.other_encoding);
            let written = match self.format {
                Format::Multipart => parts.add(&name, value, encoding),
                _ => encoding.in_form(value).write_pairs(&name, value, &mut form),
            };
            written.map_err(|fault| format!("`{}`: {fault}", json::clip(&name)))?;
        }
        Ok(match self.format {
            Format::Multipart => parts.finish(&self.media_type),
            _ => (form.text.into(), self.media_type.clone()),
        })
    }
}

impl Encoding {
    /// With no style, OpenAPI has an object written as JSON.
    fn in_form(&self, value: Node<'_>) -> &Style {
        static AS_JSON: Style = Style::new(Kind::Json, false);
        static REPEATED: Style = Style::new(Kind::Form, true);

        let is_nested = value.kind() == JsonKind::Object || value.items().any(is_compound);
        match &self.style {
            Some(style) => style,
            None if is_nested || self.is_json() => &AS_JSON,
            None => &REPEATED,
        }
    }

    fn is_json(&self) -> bool {
        self.media_type.as_deref().is_some_and(is_json)
    }
}

/// A `multipart/form-data` body.
struct Parts {
    /// Random, so that no argument can hold it.
    boundary: String,
    bytes: Vec<u8>,
    limit: usize,
}

impl Parts {
    fn new(limit: usize) -> Self {
        Self {
            boundary: uuid::Uuid::new_v4().simple().to_string(),
            bytes: Vec::new(),
            limit,
        }
    }

    /// Each item of a list is a part of its own.
    fn add(&mut self, name: &str, value: Node<'_>, encoding: &Encoding) -> Result<(), String> {
        if let Some(style) = encoding
            .style
            .as_ref()
            .filter(|it| !it.explode && !encoding.is_file)
        {
            return self.part(
                name,
                None,
                None,
                style.joined(value, self.limit)?.as_bytes(),
            );
        }
        let declared = encoding.media_type.as_deref();
        for item in each_item(value) {
            if encoding.is_file {
                let text = scalar(item)?;
                let file = File::read(&text)?;
                let media_type = file.media_type.or(declared).unwrap_or(OCTETS);
                let file_name = Some(file.name.as_deref().unwrap_or(name));
                self.part(name, file_name, Some(media_type), &file.bytes)?;
            } else if is_compound(item) || encoding.is_json() {
                self.part(name, None, declared.or(Some(JSON)), item.text().as_bytes())?;
            } else {
                self.part(name, None, declared, scalar(item)?.as_bytes())?;
            }
        }
        Ok(())
    }

    fn part(
        &mut self,
        name: &str,
        file_name: Option<&str>,
        media_type: Option<&str>,
        content: &[u8],
    ) -> Result<(), String> {
        // As browsers write them. A backslash would escape the closing quote.
        let quoted = |text: &str| {
            let text = text.replace('"', "%22").replace('\\', "%5C");
            format!("\"{}\"", text.replace('\r', "%0D").replace('\n', "%0A"))
        };
        let mut head = format!(
            "--{}\r\nContent-Disposition: form-data; name={}",
            self.boundary,
            quoted(name)
        );
        head.extend(file_name.map(|name| format!("; filename={}", quoted(name))));
        head.extend(media_type.map(|media_type| format!("\r\nContent-Type: {media_type}")));
        for piece in [head.as_bytes(), b"\r\n\r\n", content, b"\r\n"] {
            self.bytes.extend_from_slice(piece);
        }
        if self.bytes.len() > self.limit {
            return Err(format!(
                "it does not fit in {} bytes of the request",
                self.limit
            ));
        }
        Ok(())
    }

    fn finish(mut self, media_type: &str) -> Written {
        self.bytes
            .extend(format!("--{}--\r\n", self.boundary).bytes());
        (
            self.bytes.into(),
            format!("{media_type}; boundary={}", self.boundary),
        )
    }
}

struct File<'a> {
    bytes: Vec<u8>,
    media_type: Option<&'a str>,
    name: Option<Cow<'a, str>>,
}

impl<'a> File<'a> {
    /// Reads base64, alone or in a `data:` URL.
    fn read(text: &'a str) -> Result<Self, String> {
        let url = text
            .strip_prefix("data:")
            .and_then(|url| url.split_once(";base64,"));
        let (head, encoded) = url.unwrap_or(("", text));
        let mut parameters = head.split(';');
        let media_type = parameters.next().filter(|it| !it.is_empty());
        if media_type.is_some_and(|it| !it.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err("the type in its `data:` URL is not a media type".into());
        }
        let name = parameters.find_map(|parameter| parameter.strip_prefix("name="));
        let name = name.map(|name| percent_encoding::percent_decode_str(name).decode_utf8_lossy());
        // Routes join it to a folder.
        if name
            .as_deref()
            .is_some_and(|name| name.contains(['/', '\\']) || name == "..")
        {
            return Err("the name in its `data:` URL must not be a path".into());
        }

        let encoded: Vec<u8> = (encoded.bytes())
            .filter(|byte| !byte.is_ascii_whitespace())
            .collect();
        let decode = |alphabet| GeneralPurpose::new(alphabet, PAD_INDIFFERENT).decode(&encoded);
        let bytes = decode(&alphabet::STANDARD)
            .or_else(|fault| decode(&alphabet::URL_SAFE).map_err(|_| fault))
            .map_err(|fault| format!("expected base64: {fault}"))?;
        Ok(Self {
            bytes,
            media_type,
            name,
        })
    }
}

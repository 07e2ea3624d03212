//! Writes an argument as a parameter, in each `style` and `explode` of OpenAPI.

use crate::{
    schema::{JsonKind, Node},
    util::json,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use std::{borrow::Cow, fmt::Display};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "openapi"), allow(dead_code))]
pub(super) enum Kind {
    Simple,
    Label,
    Matrix,
    Form,
    SpaceDelimited,
    PipeDelimited,
    DeepObject,
    /// The value's JSON, as one string.
    Json,
}

#[derive(Debug, Clone)]
pub(super) struct Style {
    pub(super) kind: Kind,
    pub(super) explode: bool,
    /// The keys that an object may have, unless it may have any. In an exploded form each becomes
    /// a parameter of its own.
    pub(super) keys: Option<Vec<String>>,
}

/// Text that stops growing at a limit, since a name is repeated for each item of a list.
pub(super) struct Bounded {
    pub(super) text: String,
    limit: usize,
}

impl Bounded {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            text: String::new(),
            limit,
        }
    }

    pub(super) fn push(&mut self, part: impl Display) -> Result<(), String> {
        self.text.push_str(&part.to_string());
        if self.text.len() > self.limit {
            return Err(format!(
                "it does not fit in {} bytes of the request",
                self.limit
            ));
        }
        Ok(())
    }

    /// Begins the next pair of a query or a form.
    fn begin_pair(&mut self, name: &str) -> Result<(), String> {
        let lead = if self.text.is_empty() { "" } else { "&" };
        self.push(format_args!("{lead}{}=", escape(name)))
    }
}

/// A scalar, an item of a list, or a member of an object with its key.
type Entry<'a> = (Option<Cow<'a, str>>, Cow<'a, str>);

impl Style {
    pub(super) const fn new(kind: Kind, explode: bool) -> Self {
        Self {
            kind,
            explode,
            keys: None,
        }
    }

    /// Adds the pairs of a query or a form.
    pub(super) fn write_pairs(
        &self,
        name: &str,
        value: Node<'_>,
        out: &mut Bounded,
    ) -> Result<(), String> {
        if self.kind == Kind::DeepObject {
            return write_deep(name, value, out);
        }
        if self.explode {
            return self.write_exploded(name, value, out);
        }
        let (separator, reserved) = match self.kind {
            Kind::SpaceDelimited => ("%20", Some(' ')),
            Kind::PipeDelimited => ("%7C", Some('|')),
            _ => (",", None),
        };
        out.begin_pair(name)?;
        self.write_joined(
            value,
            separator,
            reserved,
            |text| escape(text).to_string(),
            out,
        )
    }

    /// Each item of a list repeats the name, and each member of an object has a name of its own.
    fn write_exploded(&self, name: &str, value: Node<'_>, out: &mut Bounded) -> Result<(), String> {
        let mut repeat = |name: &str, value: Node<'_>| {
            each_item(value).try_for_each(|item| {
                out.begin_pair(name)?;
                out.push(escape(&scalar(item)?))
            })
        };
        if value.kind() != JsonKind::Object {
            return repeat(name, value);
        }
        value.members().try_for_each(|(key, member)| {
            let key = key.string();
            if self
                .keys
                .as_ref()
                .is_some_and(|keys| !keys.iter().any(|known| *known == key))
            {
                return Err(format!("it has no field {}", json::quote(&key)));
            }
            repeat(&key, member)
        })
    }

    /// The text of a multipart field that is not exploded.
    pub(super) fn joined(&self, value: Node<'_>, limit: usize) -> Result<String, String> {
        let separator = match self.kind {
            Kind::SpaceDelimited => " ",
            Kind::PipeDelimited => "|",
            _ => ",",
        };
        let mut out = Bounded::new(limit);
        self.write_joined(
            value,
            separator,
            separator.chars().next(),
            str::to_owned,
            &mut out,
        )?;
        Ok(out.text)
    }

    /// Adds a variable of a path, or the value of a header. `encode` is given each text.
    pub(super) fn write_value(
        &self,
        name: &str,
        value: Node<'_>,
        encode: fn(&str) -> String,
        out: &mut Bounded,
    ) -> Result<(), String> {
        let name = escape(name);
        let (lead, separator) = match (self.kind, self.explode) {
            (Kind::Label, true) => (".".into(), ".".into()),
            (Kind::Label, false) => (".".into(), ",".into()),
            (Kind::Matrix, _) if value.text() == r#""""# => {
                return out.push(format_args!(";{name}"));
            }
            (Kind::Matrix, true) if value.kind() == JsonKind::Object => (";".into(), ";".into()),
            (Kind::Matrix, true) => (format!(";{name}="), format!(";{name}=")),
            (Kind::Matrix, false) => (format!(";{name}="), ",".into()),
            _ => (String::new(), ",".into()),
        };
        out.push(lead)?;
        // A route reads the decoded text, in which an escaped separator is one too.
        self.write_joined(value, &separator, separator.chars().next(), encode, out)
    }

    /// No part of a list or an object may hold `reserved`.
    fn write_joined(
        &self,
        value: Node<'_>,
        separator: &str,
        reserved: Option<char>,
        encode: fn(&str) -> String,
        out: &mut Bounded,
    ) -> Result<(), String> {
        let reserved = reserved.filter(|_| self.kind != Kind::Json && is_compound(value));
        let encode = |text: &str| match reserved.filter(|it| text.contains(*it)) {
            Some(it) => Err(format!(
                "its items are joined with `{it}`, so none may hold one"
            )),
            None => Ok(encode(text)),
        };
        for (index, entry) in self.entries(value).enumerate() {
            let (key, text) = entry?;
            out.push(if index == 0 { "" } else { separator })?;
            if let Some(key) = key {
                out.push(encode(&key)? + if self.explode { "=" } else { separator })?;
            }
            out.push(encode(&text)?)?;
        }
        Ok(())
    }

    /// `null` is no value, and is left out.
    fn entries<'a>(&self, value: Node<'a>) -> impl Iterator<Item = Result<Entry<'a>, String>> {
        let is_json = self.kind == Kind::Json;
        let is_whole = is_json || !is_compound(value);
        let items = value.items().map(|item| (None, item));
        let members = value
            .members()
            .map(|(key, member)| (Some(key.string()), member));
        (is_whole.then_some((None, value)).into_iter())
            .chain(items.chain(members).take_while(move |_| !is_whole))
            .filter(|(_, part)| part.kind() != JsonKind::Null)
            .map(move |(key, part)| match is_json {
                true => Ok((key, part.text().into())),
                false => Ok((key, scalar(part)?)),
            })
    }
}

/// OpenAPI describes one level. Deeper ones go on in the way of `qs` and `serde_qs`.
fn write_deep(name: &str, value: Node<'_>, out: &mut Bounded) -> Result<(), String> {
    for (index, item) in value.items().enumerate() {
        write_deep(&format!("{name}[{index}]"), item, out)?;
    }
    for (key, member) in value.members() {
        let key = key.string();
        if key.contains(['[', ']']) || name.len() + key.len() > MAX_DEEP_NAME {
            return Err(format!(
                "the key {} has brackets or is too long",
                json::quote(&key)
            ));
        }
        write_deep(&format!("{name}[{key}]"), member, out)?;
    }
    if is_compound(value) || value.kind() == JsonKind::Null {
        return Ok(());
    }
    out.begin_pair(name)?;
    out.push(escape(&scalar(value)?))
}

const MAX_DEEP_NAME: usize = 1024;

/// The items of a list, or else the value itself. `null` is left out.
pub(super) fn each_item(value: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    let alone = (value.kind() != JsonKind::Array).then_some(value);
    (value.items().chain(alone)).filter(|item| item.kind() != JsonKind::Null)
}

pub(super) fn is_compound(value: Node<'_>) -> bool {
    matches!(value.kind(), JsonKind::Array | JsonKind::Object)
}

pub(super) fn scalar(value: Node<'_>) -> Result<Cow<'_, str>, String> {
    let text = match value.kind() {
        JsonKind::String => value.as_str(),
        JsonKind::Number => value.as_number().map(|number| number.to_string().into()),
        JsonKind::Integer | JsonKind::Boolean => Some(value.text().into()),
        _ => None,
    };
    text.ok_or_else(|| "expected a string, a number or a boolean".into())
}

/// Percent-encodes all but letters, digits and `-._~`.
pub(in crate::routing) fn escape(text: &str) -> impl Display {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    utf8_percent_encode(text, ESCAPED)
}

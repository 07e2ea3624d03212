//! Mends arguments whose meaning is beyond doubt.

use super::{
    document::{Document, JsonKind, Node},
    meter::Meter,
    shape::{self, MAX_HOPS, Shapes},
};
use crate::util::json;
use serde_json::Value;

/// Bounds nesting, since JSON inside strings gets past the limit on the body.
const MAX_DEPTH: usize = 128;
/// Formats of types that are not text. An address may be blank in order to clear it.
const NEVER_BLANK: &[&str] = &[
    "date",
    "date-time",
    "time",
    "partial-date-time",
    "partial-time",
    "duration",
    "uuid",
    "ip",
    "ipv4",
    "ipv6",
];

/// What may be mended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Mending {
    /// A value of a type that the schema rules out, where it can mean only one thing.
    types: bool,
    /// A choice in the wrong case, or with space around it.
    choices: bool,
    /// `null` for an optional property is left out.
    nulls: bool,
}

impl Mending {
    /// The milder ways, mildest first. A type may read an alias or a `null` that the schema does
    /// not show, and mending that would change its meaning.
    pub(super) const MILDER: [Self; 3] = [
        Self {
            types: true,
            choices: false,
            nulls: false,
        },
        Self {
            types: true,
            choices: true,
            nulls: false,
        },
        Self {
            types: true,
            choices: false,
            nulls: true,
        },
    ];

    pub(super) fn all(convert: bool) -> Self {
        Self {
            types: convert,
            choices: convert,
            nulls: true,
        }
    }
}

/// The value as JSON. What the schema does not describe is copied as it was written.
pub(super) fn mend(node: Node<'_>, schema: &Value, mending: Mending) -> Result<Vec<u8>, String> {
    let length = node.text().len();
    let mut mender = Mender {
        shapes: Shapes {
            root: schema,
            meter: Meter::for_text(length),
        },
        mending,
        output: Vec::with_capacity(length),
    };
    mender.write(node, &[schema], 0);
    mender.shapes.meter.accept(mender.output)
}

struct Mender<'a> {
    shapes: Shapes<'a>,
    mending: Mending,
    output: Vec<u8>,
}

impl<'a> Mender<'a> {
    /// `schemas` are all that describe the value.
    fn write(&mut self, node: Node<'_>, schemas: &[&'a Value], depth: usize) {
        if schemas.is_empty() || depth > MAX_DEPTH || self.shapes.meter.has_run_out() {
            return self.output.extend_from_slice(node.text().as_bytes());
        }
        let mut ruling_out = schemas
            .iter()
            .filter(|schema| self.mending.types && !self.shapes.admits(schema, node.kind()));
        let converted = (ruling_out.find_map(|schema| self.converted(node, schema)))
            .or_else(|| schemas.iter().find_map(|schema| self.chosen(node, schema)));
        match converted
            .as_ref()
            .and_then(|json| Document::parse(json.as_bytes()).ok())
        {
            Some(converted) => self.write_inside(converted.root(), schemas, depth),
            None => self.write_inside(node, schemas, depth),
        }
    }

    /// The JSON that a string or a number stands for, if the schema wants that.
    fn converted(&self, node: Node<'_>, schema: &'a Value) -> Option<String> {
        self.shapes.meter.spend(node.text().len()).then_some(())?;
        let json = match node.kind() {
            JsonKind::String => match node.string() {
                text if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") => {
                    text.to_ascii_lowercase()
                }
                text => text.into_owned(),
            },
            JsonKind::Number => node.text().to_owned(),
            _ => return None,
        };
        let document = Document::parse(json.as_bytes()).ok()?;
        let candidate = document.root();
        match candidate.kind() {
            JsonKind::String | JsonKind::Null => None,
            kind if self.shapes.admits(schema, kind) => Some(candidate.text().to_owned()),
            JsonKind::Number if self.shapes.admits(schema, JsonKind::Integer) => {
                json::whole(candidate.as_number()?.as_f64()?).map(|integer| integer.to_string())
            }
            _ => None,
        }
    }

    /// The JSON of the one choice that a string is but for its case or the space around it.
    fn chosen(&self, node: Node<'_>, schema: &'a Value) -> Option<String> {
        (self.mending.choices && node.kind() == JsonKind::String).then_some(())?;
        let (mut choices, text) = (self.shapes.choices(schema)?, node.string());
        if choices.contains(&&*text) {
            return None;
        }
        let text = text.trim();
        let is_exact = choices.contains(&text);
        choices
            .retain(|choice| *choice == text || (!is_exact && equals_but_for_case(text, choice)));
        choices.dedup();
        (choices.len() == 1).then(|| Value::from(choices[0]).to_string())
    }

    fn write_inside(&mut self, node: Node<'_>, schemas: &[&'a Value], depth: usize) {
        let brackets = match node.kind() {
            JsonKind::Object => b"{}",
            JsonKind::Array => b"[]",
            _ => return self.output.extend_from_slice(node.text().as_bytes()),
        };
        let (mut applying, mut inner) = (Vec::new(), Vec::new());
        schemas
            .iter()
            .for_each(|schema| self.gather(node, schema, MAX_HOPS, &mut applying));

        self.output.push(brackets[0]);
        for (index, item) in node.items().enumerate() {
            inner.clear();
            inner.extend(
                applying
                    .iter()
                    .filter_map(|schema| shape::of_item(schema, index)),
            );
            self.write(item, &inner, depth + 1);
            self.output.push(b',');
        }
        for (key, value) in node.members() {
            let name = key.string();
            if (applying.iter()).any(|schema| self.means_absent(value, schema, &name)) {
                continue;
            }
            inner.clear();
            inner.extend(
                applying
                    .iter()
                    .filter_map(|schema| shape::of_member(schema, &name)),
            );
            self.output.extend_from_slice(key.text().as_bytes());
            self.output.push(b':');
            self.write(value, &inner, depth + 1);
            self.output.push(b',');
        }
        self.output.pop_if(|last| *last == b',');
        self.output.push(brackets[1]);
    }

    /// Adds a schema, its parts, and its branch if only one could be the value's. Each is added once.
    fn gather(&self, node: Node<'_>, schema: &'a Value, hops: usize, found: &mut Vec<&'a Value>) {
        if !self.shapes.meter.spend(found.len() + 1)
            || found.iter().any(|known| std::ptr::eq(*known, schema))
        {
            return;
        }
        found.push(schema);
        let only_with = |is_tag| {
            let mut fitting =
                shape::branches(schema).filter(|branch| self.shapes.could_be(node, branch, is_tag));
            fitting.next().filter(|_| fitting.next().is_none())
        };
        let only = only_with(shape::equals)
            .or_else(|| self.mending.choices.then(|| only_with(resembles))?);
        for inner in self.shapes.parts(schema).chain(only).filter(|_| hops > 0) {
            self.gather(node, inner, hops - 1, found);
        }
    }

    /// Whether the value is `null` or blank, and the optional property `name` cannot be that.
    fn means_absent(&self, value: Node<'_>, schema: &'a Value, name: &str) -> bool {
        let is_null = value.kind() == JsonKind::Null;
        let is_blank =
            || value.text().len() < 16 && value.as_str().is_some_and(|it| it.trim().is_empty());
        let is_ruled_out = |property| match is_null {
            true => !self.shapes.admits(property, JsonKind::Null),
            false => !self.may_be_blank(property),
        };
        ((self.mending.nulls && is_null) || (self.mending.types && is_blank()))
            && schema["properties"].get(name).is_some_and(is_ruled_out)
            && !shape::list(schema, "required").any(|required| required == name)
    }

    fn may_be_blank(&self, schema: &'a Value) -> bool {
        let has_format = (schema["format"].as_str()).is_some_and(|it| NEVER_BLANK.contains(&it));
        // A decimal is a number, or the text of one.
        let is_decimal =
            schema["pattern"].is_string() && self.shapes.admits(schema, JsonKind::Number);
        let is_offered = |choices: Vec<&str>| choices.iter().any(|choice| choice.trim().is_empty());
        !has_format && !is_decimal && self.shapes.choices(schema).is_none_or(is_offered)
    }
}

/// Whether a string is the tag, but for its case or the space around it.
fn resembles(node: Node<'_>, tag: &Value) -> bool {
    match tag
        .as_str()
        .filter(|tag| node.text().len() < 6 * tag.len() + 16)
    {
        Some(tag) => node
            .as_str()
            .is_some_and(|text| equals_but_for_case(text.trim(), tag)),
        None => shape::equals(node, tag),
    }
}

fn equals_but_for_case(text: &str, other: &str) -> bool {
    let lower = |text| str::chars(text).flat_map(char::to_lowercase);
    lower(text).eq(lower(other))
}

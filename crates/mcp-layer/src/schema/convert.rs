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

/// The value as JSON, without any `null` that was given for an optional property. With `convert`,
/// a value whose type the schema rules out is changed too, where nothing is lost.
///
/// What the schema does not describe is copied as it was written.
pub(super) fn mend(node: Node<'_>, schema: &Value, convert: bool) -> Result<Vec<u8>, String> {
    let length = node.text().len();
    let mut mender = Mender {
        shapes: Shapes {
            root: schema,
            meter: Meter::for_text(length),
        },
        convert,
        output: Vec::with_capacity(length),
    };
    mender.write(node, &[schema], 0);
    mender.shapes.meter.accept(mender.output)
}

struct Mender<'a> {
    shapes: Shapes<'a>,
    convert: bool,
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
            .filter(|schema| self.convert && !self.shapes.admits(schema, node.kind()));
        let converted = ruling_out.find_map(|schema| self.converted(node, schema));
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
            if value.kind() == JsonKind::Null
                && applying
                    .iter()
                    .any(|schema| self.null_means_absent(schema, &name))
            {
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
        let mut fitting =
            shape::branches(schema).filter(|branch| self.shapes.could_be(node, branch));
        let only = fitting.next().filter(|_| fitting.next().is_none());
        for inner in self.shapes.parts(schema).chain(only).filter(|_| hops > 0) {
            self.gather(node, inner, hops - 1, found);
        }
    }

    fn null_means_absent(&self, schema: &'a Value, name: &str) -> bool {
        let property = schema["properties"].get(name);
        property.is_some_and(|property| !self.shapes.admits(property, JsonKind::Null))
            && !shape::list(schema, "required").any(|required| required == name)
    }
}

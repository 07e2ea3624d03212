//! Keeps serde from spending for ever on a recursive untagged enum.
//!
//! serde copies such a value and then tries each variant on the copy, so its work can double with
//! each level. It cannot be interrupted. So this walks the value first as serde will, with the
//! schema standing in for the type, and counts.

use super::{
    document::{JsonKind, Node},
    meter::Meter,
    shape::{self, MAX_HOPS, Shapes},
};
use serde_json::Value;

/// How many values serde may copy or look at, beyond a few for each that the client sent.
const SPARE_STEPS: usize = 4 << 20;
/// How many copied values it may hold at once, beyond the same.
const SPARE_COPIES: usize = 256 << 10;
const PER_PART: usize = 3;

/// Whether a type's schema has an untagged enum, other than an `Option`.
pub(super) fn has_untagged_enum(schema: &Value) -> bool {
    match schema {
        Value::Object(keywords) => {
            shape::list(schema, "anyOf")
                .filter(|branch| branch["type"] != "null")
                .count()
                > 1
                || keywords.values().any(has_untagged_enum)
        }
        Value::Array(schemas) => schemas.iter().any(has_untagged_enum),
        _ => false,
    }
}

/// Fails if serde would take too long or too much memory.
pub(super) fn check_cost(node: Node<'_>, schema: &Value) -> Result<(), String> {
    let allowance = PER_PART * node.parts();
    let trial = Trial {
        shapes: Shapes {
            root: schema,
            meter: Meter::for_text(usize::MAX),
        },
        steps: Meter::new(SPARE_STEPS + 4 * allowance),
    };
    trial.read(node, schema, MAX_HOPS, SPARE_COPIES + allowance);
    trial.steps.accept(())
}

/// Whether serde would read a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    No,
    /// The type checks more than its schema says, as a date does.
    Maybe,
    Yes,
}

struct Trial<'a> {
    shapes: Shapes<'a>,
    steps: Meter,
}

/// The worst of the verdicts. Like serde, it stops at the first `No`.
fn all(mut verdicts: impl Iterator<Item = Verdict>) -> Verdict {
    let worst = verdicts.try_fold(Verdict::Yes, |worst, verdict| {
        (verdict != Verdict::No).then(|| worst.min(verdict))
    });
    worst.unwrap_or(Verdict::No)
}

/// The best of the verdicts. Like serde, it stops at the first `Yes`.
fn any(mut verdicts: impl Iterator<Item = Verdict>) -> Verdict {
    let best = verdicts.try_fold(Verdict::No, |best, verdict| {
        (verdict != Verdict::Yes).then(|| best.max(verdict))
    });
    best.unwrap_or(Verdict::Yes)
}

impl<'a> Trial<'a> {
    /// `copies` is how many more values serde may copy while it holds those of the levels above.
    fn read(&self, node: Node<'_>, schema: &'a Value, hops: usize, copies: usize) -> Verdict {
        let own = by_itself(node, schema);
        if !self.steps.spend(1) || own == Verdict::No || hops == 0 {
            return own;
        }
        let same_value = |schema, copies| self.read(node, schema, hops - 1, copies);
        let inner_value = |node, schema: Option<&'a Value>| {
            schema.map_or(Verdict::Yes, |schema| {
                self.read(node, schema, MAX_HOPS, copies)
            })
        };
        // serde also reads a struct, or a tagged enum, from a list of its fields. The schema has
        // lost their order, so each item is tried as every field.
        let as_fields = |(index, item)| {
            let fields = schema["properties"].as_object();
            let fields = fields.filter(|fields| index < fields.len());
            for field in fields.into_iter().flat_map(|fields| fields.values()) {
                inner_value(item, Some(field));
            }
            inner_value(item, shape::of_item(schema, index))
        };
        let tagged = || {
            if node.kind() == JsonKind::Array {
                return any(shape::list(schema, "oneOf").map(|variant| same_value(variant, copies)));
            }
            let mut variants = shape::list(schema, "oneOf")
                .filter(|variant| self.shapes.could_be(node, variant, shape::equals));
            variants
                .next()
                .map_or(Verdict::No, |variant| same_value(variant, copies))
        };
        let untagged = || {
            let Some(copies) = copies.checked_sub(node.parts()) else {
                self.steps.run_out();
                return Verdict::No;
            };
            self.steps.spend(node.parts());
            any(shape::list(schema, "anyOf").map(|variant| same_value(variant, copies)))
        };
        let is_complete = || {
            let mut required = shape::list(schema, "required").filter_map(Value::as_str);
            node.kind() != JsonKind::Object || required.all(|name| node.get(name).is_some())
        };

        let members = node.members().take_while(|_| self.steps.spend(1));
        let items = node.items().take_while(|_| self.steps.spend(1));
        all(std::iter::once(own)
            .chain(
                self.shapes
                    .parts(schema)
                    .map(|part| same_value(part, copies)),
            )
            .chain(
                members.map(|(key, value)| {
                    inner_value(value, shape::of_member(schema, &key.string()))
                }),
            )
            .chain(items.enumerate().map(as_fields))
            .chain(schema.get("oneOf").into_iter().map(|_| tagged()))
            .chain(schema.get("anyOf").into_iter().map(|_| untagged()))
            .chain(std::iter::once_with(|| {
                if is_complete() {
                    Verdict::Yes
                } else {
                    Verdict::No
                }
            })))
    }
}

fn by_itself(node: Node<'_>, schema: &Value) -> Verdict {
    let is_listed = schema
        .get("const")
        .is_none_or(|value| shape::equals(node, value))
        && (schema["enum"].as_array())
            .is_none_or(|values| values.iter().any(|value| shape::equals(node, value)));
    match node.kind() {
        // The schema of an optional field does not mention `null`.
        JsonKind::Null if !shape::has_type(schema, JsonKind::Null) => Verdict::Maybe,
        // serde also reads a struct from a list.
        JsonKind::Array if schema["type"] == "object" => Verdict::Maybe,
        kind if *schema == false || !is_listed || !shape::has_type(schema, kind) => Verdict::No,
        JsonKind::Integer => {
            let integer = node.text().parse::<i32>().map(f64::from);
            let bound = |keyword: &str, default| schema[keyword].as_f64().unwrap_or(default);
            let range = bound("minimum", f64::MIN)..=bound("maximum", f64::MAX);
            if integer.is_ok_and(|integer| range.contains(&integer)) {
                Verdict::Yes
            } else {
                Verdict::Maybe
            }
        }
        JsonKind::String if schema.get("format").is_some() => Verdict::Maybe,
        _ => Verdict::Yes,
    }
}

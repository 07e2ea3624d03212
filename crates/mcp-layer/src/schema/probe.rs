//! Learns how a type reads its JSON, by giving serde slightly changed copies of it.
//!
//! A schema does not show aliases, or which of its promises serde keeps by itself. And serde does
//! not say where a fault is inside a flattened struct or a tagged enum.

use super::document::{JsonKind, Node};
use crate::util::json;
use serde_path_to_error::{Path, Segment};
use std::cell::Cell;

/// How many bytes the copies of a small text may have in all.
const BYTES: usize = 256 << 10;
const COSTLY_COPIES: usize = 8;
const FEWEST_COPIES: usize = 32;
const MOST_COPIES: usize = 256;
/// No type that checks its text reads this.
const NONSENSE: &str = r#""\u0001 ?""#;
/// No type that checks its shape reads this.
pub(super) const MISSHAPEN: &str = r#"[[],{"":[]},0.5,"",[]]"#;

/// A way in which a value breaks its schema, where its type may know better.
#[derive(Debug)]
#[cfg_attr(not(feature = "validation"), allow(dead_code))]
pub(super) enum Breach<'a> {
    /// The object lacks this required field, which it may have under an alias.
    Missing(&'a str),
    /// It has a field that the schema does not name.
    UnknownField,
    WrongType,
    /// It is none of the values of an `enum`, but may be an alias of one.
    NotAChoice,
    WrongFormat(&'a str),
}

pub(super) struct Probe<'a> {
    root: Node<'a>,
    /// Why the type does not read a text, if it does not.
    fault_of: &'a dyn Fn(&[u8]) -> Option<String>,
    copies_left: Cell<usize>,
}

impl<'a> Probe<'a> {
    /// `is_costly` says that even a short text can take long.
    pub(super) fn new(
        root: Node<'a>,
        is_costly: bool,
        fault_of: &'a dyn Fn(&[u8]) -> Option<String>,
    ) -> Self {
        let copies = match is_costly {
            true => COSTLY_COPIES,
            false => (BYTES / root.text().len().max(1)).clamp(FEWEST_COPIES, MOST_COPIES),
        };
        Self {
            root,
            fault_of,
            copies_left: copies.into(),
        }
    }

    /// How the type takes the text with `replacement` for `node`. `None` if no copy is left.
    fn read_with(&self, node: Node<'_>, replacement: &[u8]) -> Option<Result<(), String>> {
        self.copies_left.set(self.copies_left.get().checked_sub(1)?);
        let text = self.root.text().as_bytes();
        let start = node.text().as_ptr().addr() - text.as_ptr().addr();
        let copy = [
            &text[..start],
            replacement,
            &text[start + node.text().len()..],
        ]
        .concat();
        Some((self.fault_of)(&copy).map_or(Ok(()), Err))
    }

    /// Whether the type refuses `object` with this JSON for a field, or with none.
    pub(super) fn refuses(&self, object: Node<'_>, name: &str, json: Option<&str>) -> bool {
        let members = object
            .members()
            .map(|(key, value)| (key.string(), value.text()));
        let others = members.filter(|(key, _)| key != name);
        let changed = json::object(others.chain(json.map(|json| (name.into(), json))));
        self.read_with(object, &changed)
            .is_some_and(|read| read.is_err())
    }

    /// Whether the type, which has read the text, checks by itself what is breached at `pointer`.
    pub(super) fn is_checked_by_type(&self, breach: &Breach<'_>, pointer: &str) -> bool {
        let (mut node, mut parent) = (self.root, None);
        for step in pointer.split('/').skip(1) {
            let name = step.replace("~1", "/").replace("~0", "~");
            let item = || node.items().nth(name.parse().ok()?);
            let Some(child) = node.get(&name).or_else(item) else {
                return false;
            };
            (node, parent) = (child, Some((node, name)));
        }
        let refusal = |replacement: &[u8]| self.read_with(node, replacement)?.err();
        let with_member = |name: &str| {
            let members = node
                .members()
                .map(|(key, value)| (key.string(), value.text()));
            json::object(members.chain([(name.into(), "null")]))
        };
        match (breach, node.kind(), parent) {
            // With an alias the field is now there twice. With a default it is only of the wrong type.
            (Breach::Missing(name), ..) => refusal(&with_member(name))
                .is_some_and(|fault| !fault.starts_with("invalid type: null")),
            (Breach::UnknownField, ..) => refusal(&with_member(NONSENSE)).is_some(),
            (Breach::WrongType, JsonKind::Null, Some((object, name)))
                if object.kind() == JsonKind::Object =>
            {
                self.refuses(object, &name, None)
            }
            // A flattened `Option` reads anything, as `None`.
            (Breach::WrongType, ..) => refusal(MISSHAPEN.as_bytes()).is_some(),
            (Breach::NotAChoice | Breach::WrongFormat(_), kind, _) => {
                kind == JsonKind::String && refusal(NONSENSE.as_bytes()).is_some()
            }
        }
    }

    /// The rest of the way to a fault that serde has traced only as far as `path`.
    pub(super) fn locate(&self, path: &Path, fault: &str) -> String {
        let mut node = path
            .iter()
            .try_fold(self.root, |node, segment| match segment {
                Segment::Seq { index } => node.items().nth(*index),
                Segment::Map { key } | Segment::Enum { variant: key } => node.get(key),
                Segment::Unknown => None,
            });
        let mut rest = String::new();
        while let Some((step, child)) = node.and_then(|node| self.faulty_child(node, fault)) {
            rest.push_str(&step);
            node = Some(child);
        }
        rest
    }

    /// serde stops at the fault. So spoiling a later value changes nothing, and neither does
    /// repeating the faulty one. Repeating a field that was read makes a fault of its own.
    fn faulty_child(&self, node: Node<'a>, fault: &str) -> Option<(String, Node<'a>)> {
        let members = node.members().map(|(key, value)| (Some(key), value));
        let children = members.chain(node.items().map(|item| (None, item)));
        let children: Vec<_> = children.take(self.copies_left.get()).collect();
        for (index, (key, value)) in children.into_iter().enumerate().rev() {
            let keeps_fault = |replacement: &str| {
                let read = self.read_with(value, replacement.as_bytes())?;
                Some(read.is_err_and(|other| other == fault))
            };
            let spoilt = if value.kind() == JsonKind::Array {
                "0.5"
            } else {
                "[[]]"
            };
            let name = key
                .map(|key| format!("{}:", key.text()))
                .unwrap_or_default();
            if !keeps_fault(spoilt)? && keeps_fault(&format!("{0},{name}{0}", value.text()))? {
                let step =
                    key.map_or_else(|| format!("[{index}]"), |key| format!(".{}", key.string()));
                return Some((step, value));
            }
        }
        None
    }
}

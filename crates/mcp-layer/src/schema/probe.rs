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
const FEWEST_COPIES: usize = 8;
const MOST_COPIES: usize = 256;
/// No type that checks its text reads this.
const NONSENSE: &str = r#""\u0001 ?""#;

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
    WrongFormat,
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
        let most = if is_costly {
            FEWEST_COPIES
        } else {
            MOST_COPIES
        };
        let copies = (BYTES / root.text().len().max(1)).clamp(FEWEST_COPIES, most);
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

    /// Whether the type refuses `object` without this field.
    pub(super) fn needs(&self, object: Node<'_>, name: &str) -> bool {
        let members = object
            .members()
            .map(|(key, value)| (key.string(), value.text()));
        let without = json::object(members.filter(|(key, _)| key != name));
        self.read_with(object, &without)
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
                self.needs(object, &name)
            }
            (Breach::NotAChoice | Breach::WrongFormat, JsonKind::String, _) => {
                refusal(NONSENSE.as_bytes()).is_some()
            }
            // serde reads a struct from a list, and a unit variant from an object.
            (Breach::NotAChoice, kind, _) => matches!(kind, JsonKind::Array | JsonKind::Object),
            (Breach::WrongType | Breach::WrongFormat, ..) => true,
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

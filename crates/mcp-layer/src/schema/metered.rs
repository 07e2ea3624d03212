//! A [`Document`] as the validator sees it, with every look counted.
//!
//! Once a budget has run out, every array, object and string looks empty. So the validator soon
//! finishes, whatever the schema, and its result is thrown away.

use super::{
    document::{Document, Items, JsonKind, Members, Node},
    meter::Meter,
    shape,
};
use crate::util::json;
use jsonschema::{JsonType, json::NodeIdentity};
use serde_json::{Number, Value};
use sha2::{Digest, Sha256};
use std::{
    borrow::Cow,
    collections::HashSet,
    ops::ControlFlow,
    time::{Duration, Instant},
};

/// Bytes of text that are read in one step.
const STEP_BYTES: usize = 16;
/// What the faults of one explanation may take, and what each takes beyond its path.
const FAULTS_BYTES: usize = 1 << 20;
const FAULT_OVERHEAD: usize = 512;
/// A pattern that backtracks can take the square of a text's length. This allows 64 KiB.
const BACKTRACKING_STEPS: usize = 256 << 20;
/// The rest of such a pattern's work cannot be counted, so it is timed.
const BACKTRACKING_TIME: Duration = Duration::from_secs(2);

pub(super) struct Budget {
    pub(super) steps: Meter,
    fault_bytes: Meter,
    /// Only if the schema has a pattern that backtracks.
    deadline: Option<Instant>,
}

impl Budget {
    pub(super) fn new(node: Node<'_>, backtracks: bool) -> Self {
        let length = node.text().len();
        Self {
            steps: if backtracks {
                Meter::new(BACKTRACKING_STEPS + length)
            } else {
                Meter::for_text(length)
            },
            fault_bytes: Meter::new(FAULTS_BYTES),
            deadline: backtracks.then(|| Instant::now() + BACKTRACKING_TIME),
        }
    }

    pub(super) fn watch<'a>(&'a self, node: Node<'a>) -> Metered<'a> {
        Metered {
            node,
            budget: self,
            path_bytes: 0,
        }
    }

    /// The text of a key or a string, which a pattern may be about to read.
    fn text<'a>(&self, node: Node<'a>) -> Cow<'a, str> {
        let length = node.text().len();
        if self
            .deadline
            .is_some_and(|deadline| Instant::now() > deadline)
        {
            self.steps.run_out();
        }
        let bytes = if self.deadline.is_some() {
            length.saturating_mul(length)
        } else {
            length
        };
        if self.steps.spend(1 + bytes / STEP_BYTES) {
            node.string()
        } else {
            Cow::Borrowed("")
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Metered<'a> {
    node: Node<'a>,
    budget: &'a Budget,
    /// About how long the path to it is. Each fault holds a copy.
    path_bytes: usize,
}

impl<'a> Metered<'a> {
    fn spend(self, steps: usize) -> bool {
        self.budget.steps.spend(steps)
    }

    fn child(self, node: Node<'a>, name_bytes: usize) -> Self {
        Self {
            node,
            path_bytes: self.path_bytes + name_bytes + STEP_BYTES,
            ..self
        }
    }

    fn of_kind(self, kind: JsonKind) -> Option<Self> {
        self.spend(1);
        (self.node.kind() == kind).then_some(self)
    }

    fn counted_members(self) -> impl Iterator<Item = (Node<'a>, Node<'a>)> {
        self.node
            .members()
            .take_while(move |(key, _)| self.spend(1 + key.bytes().len() / STEP_BYTES))
    }
}

/// Names the representation to jsonschema.
pub(super) struct MeteredJson;

impl jsonschema::json::Json for MeteredJson {
    type Node<'a> = Metered<'a>;
    type PreparedKey = String;
    type StringBuffer = ();

    // Looking a key up is itself a pass over the members.
    const MEMBERS_PER_PROPERTY: usize = 1 << 16;
    const ACYCLIC: bool = true;

    fn prepare_key(key: &str) -> String {
        key.to_owned()
    }

    fn with_string_node<T>((): &mut (), string: &str, look: impl FnOnce(Metered<'_>) -> T) -> T {
        let json = json::to_bytes(string);
        let document = Document::parse(&json).expect("a string is JSON");
        look(Budget::new(document.root(), false).watch(document.root()))
    }
}

impl<'a> jsonschema::json::Node<'a, MeteredJson> for Metered<'a> {
    type Object = Self;
    type Array = Self;
    type Number = Number;

    fn as_object(&self) -> Option<Self> {
        self.of_kind(JsonKind::Object)
    }

    fn as_array(&self) -> Option<Self> {
        self.of_kind(JsonKind::Array)
    }

    fn as_string(&self) -> Option<Cow<'a, str>> {
        self.of_kind(JsonKind::String)
            .map(|string| self.budget.text(string.node))
    }

    fn as_number(&self) -> Option<Number> {
        self.spend(2);
        self.node.as_number()
    }

    fn as_boolean(&self) -> Option<bool> {
        self.of_kind(JsonKind::Boolean)
            .map(|flag| flag.node.text() == "true")
    }

    fn is_null(&self) -> bool {
        self.of_kind(JsonKind::Null).is_some()
    }

    fn json_type(&self) -> JsonType {
        self.spend(1);
        match self.node.kind() {
            JsonKind::Null => JsonType::Null,
            JsonKind::Boolean => JsonType::Boolean,
            JsonKind::Integer | JsonKind::Number => JsonType::Number,
            JsonKind::String => JsonType::String,
            JsonKind::Array => JsonType::Array,
            JsonKind::Object => JsonType::Object,
        }
    }

    fn string_length(&self) -> Option<u64> {
        let string = self.of_kind(JsonKind::String)?.node;
        let may_count = self.spend(string.text().len() / STEP_BYTES);
        Some(if may_count {
            string.string().chars().count() as u64
        } else {
            0
        })
    }

    fn equals_value(&self, expected: &Value) -> bool {
        self.spend(2) && shape::equals(self.node, expected)
    }

    /// The validator asks for this once for each fault. It gets the start of the value's JSON, as a
    /// string, or `null` if the fault may only seem one because a budget has run out.
    fn to_value(&self) -> Cow<'a, Value> {
        if self.budget.steps.has_run_out() {
            return Cow::Owned(Value::Null);
        }
        if !self
            .budget
            .fault_bytes
            .spend(FAULT_OVERHEAD + self.path_bytes)
        {
            self.budget.steps.run_out();
        }
        Cow::Owned(json::clip(self.node.text()).into())
    }

    fn identity(&self) -> Option<NodeIdentity> {
        Some(NodeIdentity::new(self.node.text().as_ptr().addr()))
    }
}

pub(super) struct MeteredMembers<'a>(Metered<'a>, Members<'a>);

impl<'a> Iterator for MeteredMembers<'a> {
    type Item = (Cow<'a, str>, Metered<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        let Self(object, members) = self;
        let (key, value) = members.next()?;
        let name = object.budget.text(key);
        object
            .spend(1)
            .then(|| (name, object.child(value, key.text().len())))
    }
}

impl<'a> jsonschema::json::Object<'a, MeteredJson> for Metered<'a> {
    type Node = Self;
    type MemberName = Cow<'a, str>;
    type MembersIter = MeteredMembers<'a>;

    fn len(&self) -> usize {
        self.counted_members().count()
    }

    fn get(&self, name: &String) -> Option<Self> {
        let (_, value) = self
            .counted_members()
            .find(|(key, _)| key.is_string(name))?;
        Some(self.child(value, name.len()))
    }

    fn members(&self) -> MeteredMembers<'a> {
        MeteredMembers(*self, self.node.members())
    }

    fn try_for_each_name_node<B>(
        &self,
        (): &mut (),
        look: impl FnMut(Metered<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.counted_members()
            .map(|(key, _)| self.child(key, 0))
            .try_for_each(look)
    }
}

pub(super) struct MeteredItems<'a>(Metered<'a>, Items<'a>);

impl<'a> Iterator for MeteredItems<'a> {
    type Item = Metered<'a>;

    fn next(&mut self) -> Option<Metered<'a>> {
        let Self(array, items) = self;
        items
            .next()
            .filter(|_| array.spend(1))
            .map(|item| array.child(item, 0))
    }
}

impl<'a> jsonschema::json::Array<'a, MeteredJson> for Metered<'a> {
    type Node = Self;
    type ElementsIter = MeteredItems<'a>;

    fn len(&self) -> usize {
        self.elements().count()
    }

    fn elements(&self) -> MeteredItems<'a> {
        MeteredItems(*self, self.node.items())
    }

    /// jsonschema's own hash ignores how lists nest, so many different lists can be made to collide.
    fn is_unique(&self) -> bool {
        let mut seen = HashSet::new();
        self.elements().all(|item| {
            let mut digest = Sha256::new();
            if self.spend(16 + 4 * item.node.parts() + item.node.text().len() / STEP_BYTES) {
                add_to_digest(item.node, &mut digest);
            }
            seen.insert(digest.finalize().first_chunk::<16>().copied())
        })
    }
}

/// Adds the same bytes for equal values, and different bytes for others.
fn add_to_digest(node: Node<'_>, digest: &mut Sha256) {
    match node.kind() {
        JsonKind::Null | JsonKind::Boolean => digest.update(node.text()),
        JsonKind::Integer | JsonKind::Number => {
            match node.as_number().as_ref().map(shape::normal_number) {
                Some(Ok(integer)) => digest.update(format!("i{integer};")),
                float => digest.update(format!("r{float:?};")),
            }
        }
        JsonKind::String => {
            let text = node.string();
            digest.update(format!("s{};", text.len()));
            digest.update(&*text);
        }
        JsonKind::Array => {
            digest.update("[");
            node.items().for_each(|item| add_to_digest(item, digest));
            digest.update("]");
        }
        JsonKind::Object => {
            let mut members: Vec<_> = node.members().collect();
            members.sort_by_cached_key(|(key, _)| key.string());
            digest.update("{");
            members
                .into_iter()
                .flat_map(<[_; 2]>::from)
                .for_each(|part| add_to_digest(part, digest));
            digest.update("}");
        }
    }
}

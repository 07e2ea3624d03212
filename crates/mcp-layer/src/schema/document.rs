//! A client's JSON with an index of its values.
//!
//! A `serde_json::Value` can be a hundred times as large as its text. This takes twelve bytes for
//! each key and value, and leaves the text where it is.

use crate::util::json;
use serde::de::IgnoredAny;
use serde_json::Number;
use std::borrow::Cow;

/// As in serde_json.
const MAX_DEPTH: usize = 128;
/// A number that is shorter, and has no exponent, is within the range of `f64`.
const SHORT_NUMBER: usize = 300;
const SHORT_TEXT: usize = 8 << 10;
/// The `next` of a key that a later, equal key replaces.
const REPLACED: u32 = 0;

pub(crate) struct Document<'a> {
    text: &'a str,
    /// In the order of the text. An object is followed by its keys and values in turn.
    tokens: Vec<Token>,
    /// The tokens that are strings with escapes, in order. The others can be read as they are.
    escaped: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Token {
    start: u32,
    end: u32,
    /// The token after this one and all that is inside it.
    next: u32,
}

/// A value's type, by the names of JSON Schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum JsonKind {
    Null,
    Boolean,
    /// A number that is written with no fraction and no exponent.
    Integer,
    Number,
    String,
    Array,
    Object,
}

impl<'a> Document<'a> {
    pub(crate) fn parse(json: &'a [u8]) -> Result<Self, String> {
        json::parse::<IgnoredAny>(json)?;
        let text = str::from_utf8(json).map_err(|error| error.to_string())?;
        u32::try_from(json.len()).map_err(|_| "they are longer than 4 GiB")?;
        // Counting costs a pass, which only the memory of a long text is worth.
        let most_tokens = if json.len() <= SHORT_TEXT {
            json.len() / 2
        } else {
            (json::outside_strings(json).filter(|byte| b"[{,:".contains(byte))).count()
        };
        let mut document = Self {
            text,
            tokens: Vec::with_capacity(most_tokens + 1),
            escaped: Vec::new(),
        };
        document.index()?;
        Ok(document)
    }

    pub(crate) fn root(&self) -> Node<'_> {
        self.node(0)
    }

    fn node(&self, index: u32) -> Node<'_> {
        Node {
            document: self,
            index,
        }
    }

    /// The text is known to be JSON, so this only has to find where each value ends.
    fn index(&mut self) -> Result<(), String> {
        let (text, bytes) = (self.text, self.text.as_bytes());
        let (mut open, mut at) = (Vec::new(), 0);
        while let Some(byte) = bytes.get(at) {
            let (start, next) = (at, self.tokens.len() as u32 + 1);
            at += 1;
            match byte {
                b',' | b':' | b' ' | b'\t' | b'\n' | b'\r' => continue,
                b']' | b'}' => {
                    let container = open.pop().unwrap_or_default();
                    let token = &mut self.tokens[container as usize];
                    (token.end, token.next) = (at as u32, next - 1);
                    self.mark_replaced_keys(container);
                    continue;
                }
                b'[' | b'{' if open.len() + 1 >= MAX_DEPTH => {
                    return Err(format!("they nest deeper than {MAX_DEPTH} levels"));
                }
                b'[' | b'{' => open.push(next - 1),
                b'"' => {
                    let mut has_escapes = false;
                    while let Some(found) = memchr::memchr2(b'"', b'\\', &bytes[at..]) {
                        at += found + 1;
                        if bytes[at - 1] == b'"' {
                            break;
                        }
                        (at, has_escapes) = (at + 1, true);
                    }
                    self.escaped.extend(has_escapes.then_some(next - 1));
                    // Skipping a string does not notice half of a surrogate pair.
                    if has_escapes && text[start..at].contains("\\u") {
                        json::parse::<String>(&bytes[start..at])?;
                    }
                }
                _ => {
                    at += bytes[at..]
                        .iter()
                        .take_while(|byte| !b",]} \t\n\r".contains(byte))
                        .count();
                    let is_word = byte.is_ascii_alphabetic();
                    if !is_word
                        && (at - start > SHORT_NUMBER || text[start..at].contains(['e', 'E']))
                    {
                        json::parse::<Number>(&bytes[start..at])?;
                    }
                }
            }
            self.tokens.push(Token {
                start: start as u32,
                end: at as u32,
                next,
            });
        }
        Ok(())
    }

    /// Of equal keys the last counts, as in a `Value`.
    fn mark_replaced_keys(&mut self, object: u32) {
        let members = self.node(object).members();
        if members.clone().nth(1).is_none() {
            return;
        }
        let mut keys: Vec<_> = members.map(|(key, _)| (key.string(), key.index)).collect();
        keys.sort_unstable();
        let replaced = keys.windows(2).filter(|pair| pair[0].0 == pair[1].0);
        for index in replaced.map(|pair| pair[0].1).collect::<Vec<_>>() {
            self.tokens[index as usize].next = REPLACED;
        }
    }
}

/// A value or a key.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    document: &'a Document<'a>,
    index: u32,
}

impl<'a> Node<'a> {
    fn token(self) -> Token {
        self.document.tokens[self.index as usize]
    }

    /// Its JSON, as it was written.
    pub(crate) fn text(self) -> &'a str {
        let Token { start, end, .. } = self.token();
        &self.document.text[start as usize..end as usize]
    }

    /// Its text, with no check that it starts and ends with a whole character.
    pub(crate) fn bytes(self) -> &'a [u8] {
        let Token { start, end, .. } = self.token();
        &self.document.text.as_bytes()[start as usize..end as usize]
    }

    fn has_escapes(self) -> bool {
        self.document.escaped.binary_search(&self.index).is_ok()
    }

    /// How many keys and values it is made of.
    pub(crate) fn parts(self) -> usize {
        self.token().next.saturating_sub(self.index) as usize
    }

    pub(crate) fn kind(self) -> JsonKind {
        match self.bytes() {
            [b'{', ..] => JsonKind::Object,
            [b'[', ..] => JsonKind::Array,
            [b'"', ..] => JsonKind::String,
            [b't' | b'f', ..] => JsonKind::Boolean,
            [b'n', ..] => JsonKind::Null,
            // serde_json reads this as a float.
            b"-0" => JsonKind::Number,
            number if number.iter().any(|byte| b".eE".contains(byte)) => JsonKind::Number,
            _ => JsonKind::Integer,
        }
    }

    pub(crate) fn as_str(self) -> Option<Cow<'a, str>> {
        let text = self.text();
        match self.kind() {
            JsonKind::String if !self.has_escapes() => Some(text[1..text.len() - 1].into()),
            _ => json::string(text),
        }
    }

    /// The text of a key or a string, and nothing for any other value.
    pub(crate) fn string(self) -> Cow<'a, str> {
        self.as_str().unwrap_or_default()
    }

    /// Whether it is this key or string.
    pub(crate) fn is_string(self, text: &str) -> bool {
        match self.bytes() {
            [b'"', plain @ .., b'"'] if !self.has_escapes() => plain == text.as_bytes(),
            _ => self.as_str().is_some_and(|own| own == text),
        }
    }

    pub(crate) fn as_number(self) -> Option<Number> {
        let text = self.text();
        match self.kind() {
            // Most are small, and this is several times as fast as serde_json's reader.
            JsonKind::Integer if let Ok(small) = text.parse::<i64>() => Some(small.into()),
            JsonKind::Integer | JsonKind::Number => text.parse().ok(),
            _ => None,
        }
    }

    /// The items of an array, and none for any other value.
    pub(crate) fn items(self) -> Items<'a> {
        let end = if self.kind() == JsonKind::Array {
            self.token().next
        } else {
            0
        };
        Items {
            next: self.document.node(self.index + 1),
            end,
        }
    }

    /// The keys and values of an object, and none for any other value.
    pub(crate) fn members(self) -> Members<'a> {
        let end = if self.kind() == JsonKind::Object {
            self.token().next
        } else {
            0
        };
        Members {
            next: self.document.node(self.index + 1),
            end,
        }
    }

    pub(crate) fn get(self, name: &str) -> Option<Self> {
        self.members()
            .find(|(key, _)| key.is_string(name))
            .map(|(_, value)| value)
    }
}

#[derive(Clone)]
pub(crate) struct Items<'a> {
    next: Node<'a>,
    end: u32,
}

impl<'a> Iterator for Items<'a> {
    type Item = Node<'a>;

    fn next(&mut self) -> Option<Node<'a>> {
        let item = Some(self.next).filter(|item| item.index < self.end)?;
        self.next.index = item.token().next;
        Some(item)
    }
}

#[derive(Clone)]
pub(crate) struct Members<'a> {
    next: Node<'a>,
    end: u32,
}

impl<'a> Iterator for Members<'a> {
    type Item = (Node<'a>, Node<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let key = Some(self.next).filter(|key| key.index < self.end)?;
            let value = key.document.node(key.index + 1);
            self.next.index = value.token().next;
            if key.token().next != REPLACED {
                return Some((key, value));
            }
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use serde_json::{Value, json};

    pub(in crate::schema) fn random_value(random: &mut fastrand::Rng, depth: u8) -> Value {
        let text = |random: &mut fastrand::Rng| {
            random
                .choice(["", "a", "b", "é\"\\", "],}\n", "\u{1}😀"])
                .unwrap()
        };
        match random.u8(..if depth == 0 { 5 } else { 8 }) {
            0 => json!(null),
            1 => json!(random.bool()),
            2 => json!(random.i8(-2..3)),
            3 => json!(random.choice([1.0, -0.5, 1e300]).unwrap()),
            4 => json!(text(random)),
            5 => (0..random.u8(..4))
                .map(|_| random_value(random, depth - 1))
                .collect(),
            _ => Value::Object(
                (0..random.u8(..4))
                    .map(|_| (text(random).to_owned(), random_value(random, depth - 1)))
                    .collect(),
            ),
        }
    }

    fn value(node: Node<'_>) -> Value {
        match node.kind() {
            JsonKind::Array => node.items().map(value).collect(),
            JsonKind::Object => Value::Object(
                node.members()
                    .map(|(key, member)| (key.string().into(), value(member)))
                    .collect(),
            ),
            JsonKind::String => node.string().into(),
            JsonKind::Integer | JsonKind::Number => node.as_number().unwrap().into(),
            JsonKind::Boolean | JsonKind::Null => serde_json::from_str(node.text()).unwrap(),
        }
    }

    #[test]
    fn it_reads_what_serde_json_reads() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let expected = random_value(&mut random, 4);
            for text in [format!("{expected}"), format!(" {expected:#}\r\n")] {
                assert_eq!(
                    value(Document::parse(text.as_bytes()).unwrap().root()),
                    expected,
                    "{text}"
                );
            }
        }
    }

    #[test]
    fn the_last_of_equal_keys_counts() {
        let document = Document::parse(br#"{"a": [1], "b": 2, "\u0061": 3}"#).unwrap();
        let members: Vec<_> = document
            .root()
            .members()
            .map(|(_, value)| value.text())
            .collect();
        assert_eq!(members, ["2", "3"]);
        assert_eq!(document.root().get("a").map(Node::text), Some("3"));
    }

    #[test]
    fn it_refuses_what_serde_json_refuses() {
        let deep = "[".repeat(128) + &"]".repeat(128);
        for text in ["", "[1,]", "{} {}", r#"["\ud800"]"#, &deep] {
            assert!(Document::parse(text.as_bytes()).is_err(), "{text}");
        }
    }
}

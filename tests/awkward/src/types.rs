//! Ordinary Rust types whose schemas hosts have failed on.

use crate::random::random;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// Declares a struct whose fields are each random.
macro_rules! record {
    ($(#[$outer:meta])* $name:ident { $($(#[$inner:meta])* $field:ident: $kind:ty,)* }) => {
        #[derive(Serialize, Deserialize, JsonSchema)]
        $(#[$outer])*
        pub(crate) struct $name { $($(#[$inner])* $field: $kind,)* }

        random! { dice: [$name] => $name { $($field: dice.any(),)* }; }
    };
}

#[derive(Serialize, Deserialize, JsonSchema, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Unit {
    Metre,
    /// 1,609 metres.
    #[schemars(title = "Statute mile")]
    Mile,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind")]
pub(crate) enum Internal {
    Empty,
    /// A round one.
    Circle {
        size: f64,
        unit: Option<Unit>,
    },
    Label {
        size: String,
    },
    Dated(Dates),
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", content = "value")]
pub(crate) enum Adjacent {
    Nothing,
    Count(u32),
    Pair(String, bool),
    Maybe(Option<Unit>),
    Named { name: String },
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) enum External {
    Add(i64),
    Move(f64, f64),
    Rename { from: String, to: Option<String> },
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum Untagged {
    ById { id: Uuid },
    ByName { name: String, id: Option<u8> },
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) enum Mixed {
    Auto,
    Fixed(u8),
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum Loose {
    Flag(bool),
    Text(String),
    List(Vec<Loose>),
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "op")]
pub(crate) enum Filter {
    Has { label: String },
    Not { filter: Box<Filter> },
    Any { filters: Vec<Filter> },
    In(Tree),
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Patterns {
    #[schemars(regex(pattern = r"^\d{3}\-\d{4}$"))]
    phone: String,
    #[schemars(regex(pattern = r"(?i)^[[:alpha:]]+$"))]
    word: String,
    #[schemars(regex(pattern = r"^\p{L}+$"), length(min = 1))]
    letters: String,
    #[schemars(email)]
    mail: String,
    #[schemars(range(min = 1, max = 5))]
    stars: u8,
    #[schemars(extend("enum" = [10, 20]))]
    page_size: u8,
}

record!(Dates {
    at: DateTime<Utc>,
    day: NaiveDate,
    local: Option<NaiveDateTime>,
    time: Option<NaiveTime>,
});

record!(Money {
    id: Uuid,
    price: Decimal,
    discount: Option<Decimal>,
    sign: char,
});

record!(Nested {
    internal: Internal,
    adjacent: Option<Adjacent>,
    external: Vec<External>,
    untagged: Untagged,
    mixed: Vec<Option<Mixed>>,
    units: Vec<Option<Unit>>,
    loose: Loose,
});

record!(Flattened {
    note: String,
    #[serde(flatten)]
    money: Money,
    #[serde(flatten)]
    shape: Internal,
    #[serde(flatten)]
    setting: Adjacent,
});

record!(Open {
    title: String,
    #[serde(flatten)]
    scores: BTreeMap<String, u8>,
});

record!(Inside {
    flattened: Vec<Flattened>,
    open: Option<Open>,
    strict: Strict,
});

record!(Tuples {
    point: (f64, f64),
    entry: (String, Option<u8>),
    pairs: Vec<(Unit, [bool; 2])>,
});

record!(Maps {
    by_name: BTreeMap<String, Vec<i64>>,
    by_number: BTreeMap<u32, String>,
    by_unit: BTreeMap<Unit, f64>,
    by_id: BTreeMap<Uuid, Mixed>,
    set: BTreeSet<u8>,
});

record!(Tree {
    name: String,
    children: Vec<Tree>,
});

record!(#[serde(deny_unknown_fields)] Strict {
    first: u8,
    second: Option<String>,
});

random! { dice:
    [Unit] => if dice.any() { Self::Metre } else { Self::Mile };
    [Mixed] => if dice.any() { Self::Auto } else { Self::Fixed(dice.any()) };
    [Internal] => match dice.variant(4) {
        0 => Self::Empty,
        1 => Self::Circle { size: dice.any(), unit: dice.any() },
        2 => Self::Label { size: dice.any() },
        _ => Self::Dated(dice.any()),
    };
    [Adjacent] => match dice.variant(5) {
        0 => Self::Nothing,
        1 => Self::Count(dice.any()),
        2 => Self::Pair(dice.any(), dice.any()),
        3 => Self::Maybe(dice.any()),
        _ => Self::Named { name: dice.any() },
    };
    [External] => match dice.variant(3) {
        0 => Self::Add(dice.any()),
        1 => Self::Move(dice.any(), dice.any()),
        _ => Self::Rename { from: dice.any(), to: dice.any() },
    };
    [Untagged] => match dice.variant(2) {
        0 => Self::ById { id: dice.any() },
        _ => Self::ByName { name: dice.any(), id: dice.any() },
    };
    [Loose] => match dice.variant(3) {
        0 => Self::Flag(dice.any()),
        1 => Self::Text(dice.any()),
        _ => Self::List(dice.any()),
    };
    [Filter] => match dice.variant(4) {
        0 => Self::Has { label: dice.any() },
        1 => Self::Not { filter: dice.any() },
        2 => Self::Any { filters: dice.any() },
        _ => Self::In(dice.any()),
    };
    [Patterns] => Self {
        phone: format!("{:03}-{:04}", dice.rng.u16(..1000), dice.rng.u16(..10_000)),
        word: dice.rng.alphabetic().into(),
        letters: format!("größe{}", dice.rng.alphabetic()),
        mail: format!("{}@example.com", dice.rng.alphanumeric()),
        stars: dice.rng.u8(1..=5),
        page_size: 10 * dice.rng.u8(1..=2),
    };
}

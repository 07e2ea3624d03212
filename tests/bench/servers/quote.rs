//! The realistic tool: an order of 2 kB with bounds, and a quote of 10 kB.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const CARRIERS: [(&str, &str); 4] = [
    ("Post", "Standard parcel, left at the door"),
    ("Courier", "Tracked, and signed for on delivery"),
    ("Express", "Next working day, before noon"),
    ("Freight", "On a pallet, to the kerb"),
];

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Order {
    #[schemars(length(min = 1, max = 64))]
    pub(crate) reference: String,
    #[schemars(length(min = 1, max = 100))]
    pub(crate) lines: Vec<Line>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
pub(crate) struct Line {
    #[schemars(length(min = 1, max = 32))]
    sku: String,
    #[schemars(length(max = 200))]
    description: String,
    #[schemars(range(min = 1, max = 1000))]
    quantity: u32,
    #[schemars(range(max = 1_000_000))]
    unit_cents: u32,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Quote {
    reference: String,
    lines: Vec<QuotedLine>,
    total_cents: u64,
}

#[derive(Serialize, JsonSchema)]
struct QuotedLine {
    line: Line,
    shipping: [Shipping; 4],
}

#[derive(Serialize, JsonSchema)]
struct Shipping {
    carrier: &'static str,
    terms: &'static str,
    cents: u64,
    is_insured: bool,
}

impl Line {
    fn cents(&self) -> u64 {
        u64::from(self.quantity) * u64::from(self.unit_cents)
    }
}

impl Order {
    pub(crate) fn quote(self) -> Quote {
        let quoted = |line: Line| QuotedLine {
            shipping: CARRIERS.map(|(carrier, terms)| Shipping {
                carrier,
                terms,
                cents: 500 + line.cents() / 20,
                is_insured: line.cents() > 10_000,
            }),
            line,
        };
        Quote {
            reference: self.reference,
            total_cents: self.lines.iter().map(Line::cents).sum(),
            lines: self.lines.into_iter().map(quoted).collect(),
        }
    }
}

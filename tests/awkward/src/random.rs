//! Random values of the types that the awkward ones are made of.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use fastrand::Rng;
use rust_decimal::Decimal;
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// The largest integer that JavaScript holds exactly.
const SAFE: i64 = (1 << 53) - 1;
/// Many of them are what mending would change, if they were not text.
const TEXTS: [&str; 9] = [
    "",
    " ",
    "a",
    "5",
    "true",
    "null",
    "[1]",
    "größe \"😀\"\n",
    "Circle",
];

pub(crate) struct Dice {
    pub(crate) rng: Rng,
    /// How many more values lists and maps may hold in all, so that recursive ones end.
    room: usize,
}

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            room: 24,
        }
    }

    pub(crate) fn any<T: Random>(&mut self) -> T {
        T::random(self)
    }

    /// One of `count` variants. With no room left it is the first, which must not be recursive.
    pub(crate) fn variant(&mut self, count: u8) -> u8 {
        self.room = self.room.saturating_sub(1);
        if self.room == 0 {
            0
        } else {
            self.rng.u8(..count)
        }
    }

    fn several<T: Random, C: FromIterator<T>>(&mut self) -> C {
        let count = self.rng.usize(..=3).min(self.room);
        self.room -= count;
        (0..count).map(|_| self.any()).collect()
    }
}

pub(crate) trait Random {
    fn random(dice: &mut Dice) -> Self;
}

/// Implements `Random` with one expression for each type.
macro_rules! random {
    ($dice:ident: $($(for<$($parameter:ident $(: $bound:ident)?),*>)? [$kind:ty] => $value:expr;)*) => {
        $(impl$(<$($parameter: $crate::random::Random $(+ $bound)?),*>)? $crate::random::Random for $kind {
            fn random($dice: &mut $crate::random::Dice) -> Self {
                $value
            }
        })*
    };
}

pub(crate) use random;

random! { dice:
    [bool] => dice.rng.bool();
    [u8] => dice.rng.u8(..);
    [u32] => dice.rng.u32(..);
    [i64] => dice.rng.i64(-SAFE..=SAFE);
    [f64] => (dice.rng.f64() - 0.5) * 10_f64.powi(dice.rng.i32(-9..12));
    [char] => dice.rng.char(..);
    [String] => TEXTS[dice.rng.usize(..TEXTS.len())].into();
    [Uuid] => Uuid::from_u128(dice.rng.u128(..));
    [Decimal] => Decimal::new(dice.any(), dice.rng.u32(..=28));
    [DateTime<Utc>] => DateTime::from_timestamp_nanos(dice.rng.i64(..));
    [NaiveDateTime] => dice.any::<DateTime<Utc>>().naive_utc();
    [NaiveDate] => dice.any::<NaiveDateTime>().date();
    [NaiveTime] => dice.any::<NaiveDateTime>().time();
    for<T> [Box<T>] => Box::new(dice.any());
    for<T> [Option<T>] => dice.rng.bool().then(|| dice.any());
    for<T> [Vec<T>] => dice.several();
    for<T> [[T; 2]] => [dice.any(), dice.any()];
    for<T: Ord> [BTreeSet<T>] => dice.several();
    for<K: Ord, V> [BTreeMap<K, V>] => dice.several::<(K, V), _>();
    for<A, B> [(A, B)] => (dice.any(), dice.any());
}

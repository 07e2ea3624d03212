//! Floats that survive serde_json's `arbitrary_precision`, which another crate may turn on.
//!
//! Inside a tagged enum that feature hands a float over as a map, which only [`Number`] reads.

use serde::{Deserialize, Deserializer, Serializer};
use serde_json::Number;

/// The largest integer that a JavaScript number holds exactly.
const MAX_SAFE_INTEGER: f64 = 9_007_199_254_740_991.0;

/// The integer that a float such as `3.0` stands for beyond doubt.
pub(crate) fn whole(float: f64) -> Option<i64> {
    (float.fract() == 0.0 && float.abs() <= MAX_SAFE_INTEGER).then_some(float as i64)
}

pub(crate) fn optional<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    Ok(Option::<Number>::deserialize(input)?.and_then(|number| number.as_f64()))
}

/// Writes `3.0` as `3`.
pub(crate) fn shortest<S: Serializer>(value: &f64, output: S) -> Result<S::Ok, S::Error> {
    match whole(*value) {
        Some(integer) => output.serialize_i64(integer),
        None => output.serialize_f64(*value),
    }
}

pub(crate) fn shortest_optional<S: Serializer>(
    value: &Option<f64>,
    output: S,
) -> Result<S::Ok, S::Error> {
    match value {
        Some(value) => shortest(value, output),
        None => output.serialize_none(),
    }
}

//! JSON Schemas: making them from types, listing them plainly, and holding arguments to them.
//!
//! ```text
//! a type ──portable──> the enforced schema ──listed, merge──> what a tool lists
//!                        └──input: convert, validate, probe──> checks the arguments
//! ```

mod convert;
mod document;
mod edit;
mod field;
mod form;
mod hosts;
mod input;
mod listed;
mod merge;
mod meter;
#[cfg(feature = "validation")]
mod metered;
mod nulls;
mod output;
mod pattern;
mod portable;
mod probe;
mod shape;
#[cfg(feature = "validation")]
mod tags;
mod untagged;
#[cfg_attr(not(feature = "validation"), path = "no_validation.rs")]
mod validate;

pub use self::field::Choice;
pub(crate) use self::{
    document::{Document, JsonKind, Node},
    edit::{require, take_definitions},
    form::{Additions, Form, declared_fields},
    hosts::{MAX_KEY_LENGTH, is_portable_key, objections_to_input, objections_to_output},
    input::{Input, check_schema},
    nulls::{allow_null, allow_removals, drop_null},
    output::{OutputSchema, for_output, or_null, wrap},
    portable::{as_one_object, for_input, portable_input},
};
#[cfg(feature = "openapi")]
pub(crate) use self::{
    edit::{describe, describe_pattern_unless},
    output::documented_output,
};

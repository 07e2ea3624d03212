//! JSON Schemas: making portable ones from types, and holding arguments to them.

mod convert;
mod document;
mod field;
mod form;
mod input;
mod meter;
#[cfg(feature = "validation")]
mod metered;
mod portable;
mod shape;
#[cfg(feature = "validation")]
mod tags;
mod untagged;
#[cfg_attr(not(feature = "validation"), path = "no_validation.rs")]
mod validate;

pub use self::field::Choice;
#[cfg(feature = "openapi")]
pub(crate) use self::portable::{portable_input, portable_output};
pub(crate) use self::{
    document::{Document, JsonKind, Node},
    form::{Additions, Form},
    input::{Input, check_schema},
    portable::{Generated, for_input, for_output, move_references, wrap},
};

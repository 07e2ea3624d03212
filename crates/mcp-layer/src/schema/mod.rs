//! JSON Schemas: making portable ones from types, and holding arguments to them.

mod convert;
mod form;
mod input;
mod portable;
#[cfg(feature = "validation")]
mod tags;
mod validate;

#[cfg(feature = "openapi")]
pub(crate) use self::portable::{portable_input, portable_output};
pub(crate) use self::{
    form::form,
    input::Input,
    portable::{Generated, for_input, for_output, move_references, wrap},
    validate::check_schema,
};

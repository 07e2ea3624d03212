//! Small private helpers.

pub(crate) mod blocking;
pub(crate) mod clock;
pub(crate) mod detach;
pub(crate) mod json;
pub(crate) mod media_type;

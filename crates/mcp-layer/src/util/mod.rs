//! Small private helpers.

pub(crate) mod blocking;
pub(crate) mod clock;
pub(crate) mod detach;
pub(crate) mod finite;
pub(crate) mod header;
pub(crate) mod json;

pub(crate) const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

//! JSON-RPC messages, read from a body and written as bytes.

mod incoming;
mod outgoing;
mod params;
mod raw;

pub(crate) use self::{
    incoming::{Incoming, Malformed, MessageLimits, Payload, Request, parse},
    outgoing::{Reply, change, error, notification, request, result},
    params::{Params, WholeMeta},
};

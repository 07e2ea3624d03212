//! JSON-RPC messages, read from a body and written as bytes.

mod incoming;
mod methods;
mod outgoing;
mod params;
mod raw;

pub(crate) use self::{
    incoming::{Incoming, Malformed, MessageLimits, Payload, Request, parse},
    methods::check_own_method,
    outgoing::{
        Reply, Report, change, changed_uri, error, notification, own_notification, request, result,
    },
    params::{Params, WholeMeta},
};

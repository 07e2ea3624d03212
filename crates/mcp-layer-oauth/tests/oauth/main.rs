//! The authorization server, as browsers and clients meet it. The names of tests cite RFC 9700 by
//! section where they show a guard against one of its attacks.

mod authorizing;
mod clients;
mod codes;
mod consent;
mod formats;
mod grants;
mod mounting;
mod our_client;
mod refreshing;
mod support;

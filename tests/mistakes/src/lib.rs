//! The usual mistakes. Each module's `says:` lines are what the compiler must tell its author.

#![cfg(mistakes)]

mod json_not_last;
mod no_deserialize;
mod no_schema;
mod not_async;
mod not_send;
mod opaque_output;
mod other_body;
mod output_without_schema;
mod state_forgotten;
mod state_missing;
mod state_not_held;
mod unsupported_output;

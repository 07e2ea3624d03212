//! Keys that the specification reserves in `_meta`.
//!
//! A stateless request has no session, so its `_meta` carries the version and the client's
//! capabilities:
//!
//! ```
//! use mcp_layer_protocol::{ProtocolVersion, meta};
//!
//! let params = serde_json::json!({
//!     "_meta": {
//!         meta::PROTOCOL_VERSION: ProtocolVersion::V2026_07_28.as_str(),
//!         meta::CLIENT_CAPABILITIES: {},
//!     },
//! });
//! ```
//!
//! The values of the keys include [`ClientCapabilities`](crate::ClientCapabilities),
//! [`Implementation`](crate::Implementation) and [`Level`](crate::Level).

/// Asks for progress notifications. Each notification carries this key's value as its token.
pub const PROGRESS_TOKEN: &str = "progressToken";
/// The version of a stateless request.
pub const PROTOCOL_VERSION: &str = "io.modelcontextprotocol/protocolVersion";
/// Who sends a stateless request.
pub const CLIENT_INFO: &str = "io.modelcontextprotocol/clientInfo";
/// What the sender of a stateless request can do.
pub const CLIENT_CAPABILITIES: &str = "io.modelcontextprotocol/clientCapabilities";
/// The least severe log message that a stateless request wants.
pub const LOG_LEVEL: &str = "io.modelcontextprotocol/logLevel";
/// Who answers a stateless request.
pub const SERVER_INFO: &str = "io.modelcontextprotocol/serverInfo";
/// The `subscriptions/listen` request that a message belongs to.
pub const SUBSCRIPTION_ID: &str = "io.modelcontextprotocol/subscriptionId";

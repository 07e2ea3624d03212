//! Authenticates callers, and decides what each caller may use.
//!
//! Without auth, anyone who can reach the port can call your tools. Choose by what you have:
//!
//! | you have | use |
//! |---|---|
//! | a login of your own, or "log in with" another site | the crate `mcp-layer-oauth`, which lets MCP hosts sign your users in |
//! | an authorization server that issues JWTs | `OAuth::jwt`, or `JwtVerifier` for more options (feature `jwt`) |
//! | an authorization server that issues opaque tokens | [`OAuth::new`] with an `IntrospectionVerifier` (feature `introspection`) |
//! | bearer tokens that your own code checks | [`OAuth::new`] with your own [`Verifier`] |
//! | API keys, or a gateway that names the user | middleware that inserts a [`Caller`]; clients must be able to send a fixed header |
//!
//! Each choice gives the request a [`Caller`], which a handler takes as an extractor.
//!
//! ```
//! # #[cfg(feature = "jwt")] {
//! use mcp_layer::auth::{Caller, OAuth};
//! use mcp_layer::{McpLayer, McpRouter, tool};
//!
//! async fn whoami(caller: Caller) -> String {
//!     caller.subject().to_owned()
//! }
//!
//! let mcp = McpRouter::new("shop", "1.0.0")
//!     .tool("whoami", tool(whoami))
//!     .tool("reset", tool(async || "reset").scope("admin"));
//! let oauth = OAuth::jwt("https://login.example.com", "https://shop.example.com/mcp");
//! let layer = McpLayer::new(mcp).oauth(oauth);
//! # }
//! ```
//!
//! Sessions, streams, `requestState` and tasks belong to the caller's issuer and subject, not to
//! one token. If your middleware checks credentials but inserts no `Caller`, they have no owner.
//!
//! # Where to look
//!
//! | to | see |
//! |---|---|
//! | let a cookie extractor know the users of tokens too | [`Caller`], which it should look for first in the request's extensions |
//! | require a scope of every token | [`OAuth::scope`] |
//! | require a scope for one tool | [`ToolRoute::scope`](crate::ToolRoute::scope) |
//! | hide a tool from some callers | [`ToolRoute::visible_when`](crate::ToolRoute::visible_when) |
//! | mix public and protected tools | [`OAuth::allow_anonymous`] |

mod caller;
#[cfg(any(feature = "jwt", feature = "introspection"))]
mod claims;
#[cfg(any(feature = "jwt", feature = "introspection"))]
mod fetch;
#[cfg(feature = "introspection")]
mod introspection;
#[cfg(feature = "jwt")]
mod jwks;
#[cfg(feature = "jwt")]
mod jwt;
mod needs;
mod oauth;

#[cfg(feature = "introspection")]
pub use self::introspection::IntrospectionVerifier;
#[cfg(feature = "jwt")]
pub use self::jwt::JwtVerifier;
pub use self::{
    caller::{Caller, MissingCaller},
    oauth::{OAuth, Verifier, VerifyError},
};
pub(crate) use self::{
    needs::Needs,
    oauth::{Challenge, Denial},
};

/// Whether a request seems to say who sends it, by the names of its headers.
pub(crate) fn has_credentials(headers: &http::HeaderMap) -> bool {
    const HINTS: [&str; 7] = ["auth", "cookie", "key", "token", "secret", "jwt", "-user"];
    let names = headers.keys().map(http::HeaderName::as_str);
    names
        .filter(|name| !name.starts_with("mcp-") && !name.starts_with("sec-"))
        .any(|name| HINTS.iter().any(|hint| name.contains(hint)))
}

/// Whether RFC 6749 allows this scope, which then needs no escaping in a header.
pub(crate) fn is_scope(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !matches!(byte, b'"' | b'\\'))
}

/// `host` is in lower case, with an IPv6 address in brackets.
pub(crate) fn is_loopback(host: &str) -> bool {
    let address = host
        .trim_start_matches('[')
        .trim_end_matches(']')
        .parse::<std::net::IpAddr>();
    host == "localhost" || address.is_ok_and(|address| address.is_loopback())
}

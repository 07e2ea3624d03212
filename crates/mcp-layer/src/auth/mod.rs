//! Letting only the right caller in.
//!
//! There are two ways to name the [`Caller`]: [`OAuth`] makes the endpoint a resource server as
//! the specification describes, and an application with auth of its own inserts a `Caller` into
//! the request's extensions. Either way, sessions, streams, `requestState` and tasks then belong
//! to that caller, and [scopes](crate::ToolRoute::scope) and
//! [visibility](crate::ToolRoute::visible_when) apply.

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

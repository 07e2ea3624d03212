//! Which redirect URIs a client may have, and when a requested one is among them.

use crate::urls;
use url::Url;

/// Schemes that the browser handles itself, or that name no one application.
const NOT_PRIVATE: [&str; 17] = [
    "about",
    "blob",
    "content",
    "data",
    "file",
    "filesystem",
    "ftp",
    "intent",
    "jar",
    "javascript",
    "mailto",
    "tel",
    "urn",
    "vbscript",
    "view-source",
    "ws",
    "wss",
];
/// Words in the schemes that hand a web address to a browser.
const OF_BROWSERS: [&str; 9] = [
    "http",
    "chrome",
    "googlechrome",
    "edge",
    "firefox",
    "safari",
    "opera",
    "brave",
    "vivaldi",
];
const MAX_URI_BYTES: usize = 1024;
/// A client could not tell its own copy of these from the server's.
const RESPONSE_PARAMETERS: [&str; 5] = ["code", "state", "iss", "error", "error_description"];

/// Where a redirect URI leads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Destination {
    /// Its host, and its port if that is not the usual one. The host is in ASCII.
    Web(String),
    /// The same for a program on the user's computer.
    Loopback(String),
    /// The whole URI of an application, since only that knows what its parts mean.
    App(String),
}

fn leads_to_the_web(url: &Url) -> bool {
    let text = url.as_str().to_ascii_lowercase().replace("%3a", ":");
    let mut words = url
        .scheme()
        .split('-')
        .map(|word| word.trim_end_matches('s'));
    words.any(|word| OF_BROWSERS.contains(&word))
        || text.contains("http:")
        || text.contains("https:")
}

impl Destination {
    pub(crate) fn of(uri: &str) -> Result<Self, &'static str> {
        // Browsers and parsers disagree on where a URI with these leads.
        if !uri
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && byte != b'\\')
        {
            return Err("must be printable ASCII with no backslash");
        }
        if uri.len() > MAX_URI_BYTES {
            return Err("is longer than 1024 bytes");
        }
        let url = Url::parse(uri).map_err(|_| "is not an absolute URI")?;
        let (scheme, authority) = (url.scheme(), url.authority());
        if url.fragment().is_some() || urls::has_credentials(&url) || authority.contains('*') {
            return Err("must have no fragment, user name or wildcard");
        }
        if (url.query_pairs()).any(|(name, _)| RESPONSE_PARAMETERS.contains(&&*name)) {
            return Err("has a parameter that belongs to the response");
        }
        match scheme {
            // A browser takes `https:path` to be relative to the page that it is on.
            "http" | "https" if !uri[scheme.len()..].starts_with("://") => Err("has no `//`"),
            "http" | "https" if urls::is_loopback(&url) => Ok(Self::Loopback(authority.into())),
            "https" => Ok(Self::Web(authority.into())),
            "http" => Err("must use https, unless it is on loopback"),
            _ if NOT_PRIVATE.contains(&scheme) => Err("has a scheme that is not an application's"),
            _ if leads_to_the_web(&url) => Err("hides a web address behind another scheme"),
            _ => Ok(Self::App(uri.into())),
        }
    }

    pub(crate) fn label(&self) -> &str {
        let (Self::Web(label) | Self::Loopback(label) | Self::App(label)) = self;
        label
    }
}

/// What stands before and after the port of a loopback URI.
fn around_port(uri: &str) -> Option<(&str, &str)> {
    let Ok(Destination::Loopback(_)) = Destination::of(uri) else {
        return None;
    };
    let host_start = uri.find("://")? + "://".len();
    let length = uri[host_start..].find(['/', '?']);
    let (start, rest) = uri.split_at(length.map_or(uri.len(), |length| host_start + length));
    let without_port = start.trim_end_matches(|digit: char| digit.is_ascii_digit());
    Some((without_port.strip_suffix(':').unwrap_or(start), rest))
}

/// A program on the user's computer takes whatever port is free (RFC 8252, 7.3).
pub(super) fn matches(registered: &str, requested: &str) -> bool {
    registered == requested
        || around_port(registered).is_some_and(|parts| around_port(requested) == Some(parts))
}

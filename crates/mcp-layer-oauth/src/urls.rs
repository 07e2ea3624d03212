//! The server's own addresses. They come from the settings, never from a request's `Host`.

use url::{Host, Url};

pub(crate) const AUTHORIZE: &str = "authorize";
pub(crate) const TOKEN: &str = "token";
pub(crate) const REGISTER: &str = "register";
pub(crate) const REVOKE: &str = "revoke";

pub(crate) struct Urls {
    /// As the program wrote it.
    pub(crate) resource: String,
    /// The same with no trailing slash, in normal form.
    pub(crate) normal_resource: String,
    pub(crate) issuer_origin: String,
    /// Empty, or starts with a slash and does not end with one.
    issuer_path: String,
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

pub(crate) fn has_credentials(url: &Url) -> bool {
    !url.username().is_empty() || url.password().is_some()
}

fn normal(url: &Url) -> &str {
    url.as_str().trim_end_matches('/')
}

#[track_caller]
fn configured(what: &str, text: &str) -> Url {
    let is_fit = |url: &Url| {
        (url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url)))
            && !has_credentials(url)
            && text.bytes().all(|byte| byte.is_ascii_graphic())
            && !text.contains(['?', '#', '{', '}', '"', '\\'])
    };
    let Some(url) = Url::parse(text).ok().filter(is_fit) else {
        panic!(
            "the {what} must be an https URL, or an http one on loopback, with no query: not {text:?}"
        );
    };
    url
}

impl Urls {
    #[track_caller]
    pub(crate) fn new(resource: &str) -> Self {
        let url = configured("resource", resource);
        Self {
            resource: resource.to_owned(),
            normal_resource: normal(&url).to_owned(),
            issuer_origin: url.origin().ascii_serialization(),
            issuer_path: String::new(),
        }
    }

    #[track_caller]
    pub(crate) fn set_issuer(&mut self, issuer: &str) {
        let url = configured("issuer", issuer);
        self.issuer_origin = url.origin().ascii_serialization();
        self.issuer_path = url.path().trim_end_matches('/').to_owned();
    }

    pub(crate) fn issuer(&self) -> String {
        format!("{}{}", self.issuer_origin, self.issuer_path)
    }

    pub(crate) fn metadata_path(&self) -> String {
        format!(
            "/.well-known/oauth-authorization-server{}",
            self.issuer_path
        )
    }

    pub(crate) fn path_of(&self, endpoint: &str) -> String {
        format!("{}/oauth/{endpoint}", self.issuer_path)
    }

    pub(crate) fn url_of(&self, endpoint: &str) -> String {
        format!("{}{}", self.issuer_origin, self.path_of(endpoint))
    }

    /// Clients rewrite a URL's case, default port and trailing slash.
    pub(crate) fn is_resource(&self, text: &str) -> bool {
        Url::parse(text).is_ok_and(|url| normal(&url) == self.normal_resource)
    }
}

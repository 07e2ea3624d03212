//! From a refusal to the authorization server's metadata (RFC 9728 and RFC 8414).

use super::{fetch::Fetcher, store::Key};
use crate::{Error, error::excerpt};
use oauth2::url::Url;
use serde_json::Value;

const OF_RESOURCE: &str = "/.well-known/oauth-protected-resource";
const OF_OAUTH: &str = "/.well-known/oauth-authorization-server";
const OF_OPENID: &str = "/.well-known/openid-configuration";

pub(super) struct Discovery {
    /// As its metadata writes it.
    pub(super) issuer: String,
    pub(super) resource: String,
    pub(super) resource_scopes: Vec<String>,
    pub(super) metadata: Value,
}

fn texts(list: &Value) -> impl Iterator<Item = &str> {
    list.as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
}

/// Both spellings have the same well-known URL.
pub(super) fn is_same_issuer(one: &str, other: &str) -> bool {
    one.trim_end_matches('/') == other.trim_end_matches('/')
}

fn origin_and_path(url: &Url) -> (String, &str) {
    (
        url.origin().ascii_serialization(),
        url.path().trim_end_matches('/'),
    )
}

/// A server must not get a token for another by naming that one as itself.
fn covers(resource: &str, endpoint: &Url) -> bool {
    Url::parse(resource).is_ok_and(|resource| {
        let ((origin, path), (own_origin, own_path)) =
            (origin_and_path(&resource), origin_and_path(endpoint));
        let rest = own_path.strip_prefix(path);
        origin == own_origin && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    })
}

/// The first document that has `member`. A page for unknown paths may be JSON too.
async fn first_with(
    fetcher: &Fetcher,
    member: &str,
    mut urls: Vec<String>,
) -> Result<Option<Value>, Error> {
    urls.dedup();
    let mut outage = None;
    for url in urls {
        match fetcher.document(&url).await {
            Ok(Some(document)) if document[member].is_string() => return Ok(Some(document)),
            Ok(_) => {}
            // Some servers answer 500 for a path that they do not know.
            Err(error) if error.is_transient() => outage = outage.or(Some(error)),
            Err(error) => return Err(error),
        }
    }
    outage.map_or(Ok(None), Err)
}

impl Discovery {
    /// Of several authorization servers it takes `preferred`, or else the first.
    pub(super) async fn run(
        fetcher: &Fetcher,
        named: Option<&str>,
        preferred: Option<&str>,
    ) -> Result<Self, Error> {
        let endpoint = &fetcher.addresses.endpoint;
        let (origin, path) = origin_and_path(endpoint);
        // A token must not cross a network in the clear.
        fetcher.addresses.check(&origin)?;
        let named = named
            .and_then(|named| endpoint.join(named).ok())
            .map(String::from);
        let well_known = [
            format!("{origin}{OF_RESOURCE}{path}"),
            format!("{origin}{OF_RESOURCE}"),
        ];
        let found = first_with(
            fetcher,
            "resource",
            named.into_iter().chain(well_known).collect(),
        )
        .await?;
        // In 2025-03-26 a server had no such metadata, and was its own authorization server.
        let document = found.unwrap_or_else(|| {
            serde_json::json!({ "resource": format!("{origin}{path}"), "authorization_servers": [origin] })
        });

        let resource = document["resource"].as_str().unwrap_or_default();
        if !covers(resource, endpoint) {
            let fault = format!(
                "the server's metadata is for {:?}, not for the endpoint {origin}{path} (ClientBuilder::endpoint)",
                excerpt(resource)
            );
            return Err(Error::sign_in(fault));
        }
        let issuers = || texts(&document["authorization_servers"]);
        let is_preferred = |issuer: &&str| preferred.is_some_and(|it| is_same_issuer(it, issuer));
        let issuer = (issuers().find(is_preferred).or_else(|| issuers().next()))
            .ok_or_else(|| Error::sign_in("the server's metadata names no authorization server"))?;
        let metadata = issuer_metadata(fetcher, issuer).await?;
        Ok(Self {
            issuer: metadata["issuer"].as_str().unwrap_or_default().to_owned(),
            resource: resource.to_owned(),
            resource_scopes: texts(&document["scopes_supported"])
                .map(Into::into)
                .collect(),
            metadata,
        })
    }

    pub(super) fn key(&self) -> Key {
        (self.issuer.clone(), self.resource.clone())
    }

    pub(super) fn lists(&self, member: &str, value: &str) -> bool {
        texts(&self.metadata[member]).any(|listed| listed == value)
    }

    pub(super) fn endpoint(&self, fetcher: &Fetcher, member: &str) -> Result<Url, Error> {
        let missing = || Error::sign_in(format!("the authorization server has no `{member}`"));
        fetcher
            .addresses
            .check(self.metadata[member].as_str().ok_or_else(missing)?)
    }
}

async fn issuer_metadata(fetcher: &Fetcher, issuer: &str) -> Result<Value, Error> {
    let url = fetcher.addresses.check(issuer)?;
    let (origin, path) = origin_and_path(&url);
    let urls = vec![
        format!("{origin}{OF_OAUTH}{path}"),
        format!("{origin}{OF_OPENID}{path}"),
        format!("{origin}{path}{OF_OPENID}"),
    ];
    let issuer_in = |fault: &str| {
        Error::sign_in(format!(
            "the authorization server {:?} {fault}",
            excerpt(issuer)
        ))
    };
    let metadata = first_with(fetcher, "issuer", urls).await?;
    let metadata = metadata
        .ok_or_else(|| issuer_in("has no metadata; the server may want an API key instead"))?;
    match metadata["issuer"].as_str().unwrap_or_default() {
        named if is_same_issuer(named, issuer) => Ok(metadata),
        named => Err(issuer_in(&format!(
            "has the metadata of {:?}",
            excerpt(named)
        ))),
    }
}

//! Clients whose id is the URL of their metadata document.

mod network;
mod pace;
#[cfg(test)]
mod tests;

use self::{network::Network, pace::Pace};
use super::{Client, ClientSource, Metadata, display_name};
use crate::{
    User,
    error::{
        ErrorCode::{InvalidClient, TemporarilyUnavailable},
        OAuthError,
    },
    urls,
};
use axum::{
    BoxError,
    http::{HeaderMap, header},
};
use quick_cache::sync::Cache;
use std::{convert::Infallible, error::Error, sync::Arc, time::Duration};
use tokio::time::{Instant, timeout};
use url::Url;

const MAX_URL_BYTES: usize = 1024;
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const CACHED_DOCUMENTS: usize = 512;
const PACED_USERS: usize = 4096;
const DEFAULT_LIFETIME: Duration = Duration::from_secs(5 * 60);
const LONGEST_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

pub(crate) struct Documents {
    network: Network,
    /// Each with the time until which it is fresh. A failure is never kept.
    cache: Cache<String, (Client, Instant)>,
    pace: Pace,
    /// So that one user cannot use up the pace of all.
    pace_by_user: Cache<String, Arc<Pace>>,
}

impl Default for Documents {
    fn default() -> Self {
        Self {
            network: Network::default(),
            cache: Cache::new(CACHED_DOCUMENTS),
            pace: Pace::new(Duration::from_millis(100), 100),
            pace_by_user: Cache::new(PACED_USERS),
        }
    }
}

/// A URL in normal form has no dot segments, and no address in disguise.
fn checked_url(id: &str) -> Option<Url> {
    Url::parse(id).ok().filter(|url| {
        id.len() <= MAX_URL_BYTES
            && url.as_str() == id
            && url.domain().is_some()
            && url.path() != "/"
            && url.fragment().is_none()
            && !urls::has_credentials(url)
    })
}

fn lifetime(headers: &HeaderMap) -> Duration {
    let lines = headers.get_all(header::CACHE_CONTROL).iter();
    let directives = lines.flat_map(|line| line.to_str().unwrap_or_default().split(','));
    let allowed =
        directives.filter_map(|directive| match &*directive.trim().to_ascii_lowercase() {
            "no-store" | "no-cache" => Some(0),
            other => other.strip_prefix("max-age=")?.parse().ok(),
        });
    let allowed = allowed.min().map_or(DEFAULT_LIFETIME, Duration::from_secs);
    allowed.min(LONGEST_LIFETIME)
}

fn described_client(url: &Url, json: &[u8]) -> Result<Client, String> {
    let metadata = Metadata::parse(json)?;
    if metadata.client_id.as_deref() != Some(url.as_str()) {
        return Err("its `client_id` is not its own URL".into());
    }
    let method = metadata.token_endpoint_auth_method.as_deref();
    if metadata.client_secret.is_some() || method.is_some_and(|it| it.starts_with("client_secret"))
    {
        return Err("a client with a public document cannot have a shared secret".into());
    }
    if method.is_some() && !metadata.offers_method("none") {
        return Err("it does not offer the authentication method `none`".into());
    }
    let name = metadata.client_name.as_deref().and_then(display_name);
    let redirect_uris = metadata.redirect_uris.filter(|uris| !uris.is_empty());
    Ok(Client {
        id: url.to_string(),
        name: name.ok_or("it has no `client_name`")?,
        redirect_uris: redirect_uris.ok_or("it has no `redirect_uris`")?,
        secret: None,
        source: ClientSource::Document(url.authority().to_owned()),
    })
}

/// The cause goes only to the log, since it could tell a stranger which inner names exist.
fn unreachable(id: &str, error: &(dyn Error + 'static)) -> OAuthError {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    let cause = causes.last().map(ToString::to_string);
    tracing::warn!(
        client_id = id,
        cause,
        "could not fetch a client's metadata document"
    );
    InvalidClient
        .because("the client's metadata document cannot be fetched; the server's log has the cause")
}

impl Documents {
    pub(super) async fn client(&self, id: &str, user: &User) -> Result<Client, OAuthError> {
        let url = checked_url(id).ok_or_else(|| {
            InvalidClient.because("`client_id` must be a URL in normal form, with a host name and a path, and no fragment or user name")
        })?;
        self.cache
            .remove_if(id, |(_, fresh_until)| *fresh_until <= Instant::now());
        let fetched = self.cache.get_or_insert_async(id, self.fetch(url, user));
        let fetched = timeout(FETCH_TIMEOUT, fetched).await;
        Ok(fetched.map_err(|elapsed| unreachable(id, &elapsed))??.0)
    }

    async fn fetch(&self, url: Url, user: &User) -> Result<(Client, Instant), OAuthError> {
        let new_pace = || Ok::<_, Infallible>(Arc::new(Pace::new(Duration::from_secs(6), 10)));
        let Ok(pace) = self
            .pace_by_user
            .get_or_insert_with(user.subject(), new_pace);
        if !(pace.allows_one_more() && self.pace.allows_one_more()) {
            return Err(TemporarilyUnavailable
                .because("too many metadata documents were fetched; try again in a minute"));
        }
        let get = async {
            let response = self.network.get(url.clone()).await?;
            let fresh_until = Instant::now() + lifetime(response.headers());
            Ok::<_, BoxError>((network::read_body(response).await?, fresh_until))
        };
        let (json, fresh_until) = get
            .await
            .map_err(|error| unreachable(url.as_str(), &*error))?;
        let client = described_client(&url, &json).map_err(|fault| {
            InvalidClient.because(format!(
                "the client's metadata document is refused: {fault}"
            ))
        })?;
        Ok((client, fresh_until))
    }
}

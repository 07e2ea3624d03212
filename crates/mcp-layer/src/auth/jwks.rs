//! An issuer's public keys: fetched, cached, and kept while the issuer is down.

use super::{
    VerifyError,
    fetch::{self, trusted_url},
};
use axum::BoxError;
use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey};
use parking_lot::Mutex;
use reqwest::{Certificate, Client, Url, redirect};
use serde_json::Value;
use std::{sync::Arc, time::Duration};
use tokio::time::Instant;

const REFRESH_AFTER: Duration = Duration::from_secs(10 * 60);
/// Fetches are earned at this pace, and up to `FETCH_BURST` are saved up.
const FETCH_INTERVAL: Duration = Duration::from_secs(5);
const FETCH_BURST: u32 = 3;
/// For discovery and the keys together.
const FETCH_TIMEOUT: Duration = Duration::from_secs(25);
const MAX_REDIRECTS: usize = 3;

#[derive(Clone)]
pub(super) enum KeySource {
    Jwks(Url),
    Discovery { issuer: String, url: Url },
}

pub(super) struct KeySet {
    source: KeySource,
    roots: Vec<Certificate>,
    cache: Mutex<Cache>,
}

#[derive(Default)]
struct Cache {
    keys: Vec<Arc<Key>>,
    fetched_at: Option<Instant>,
    /// Why the last fetch failed, if it did.
    failure: Option<String>,
    fetching: Option<Shared<BoxFuture<'static, ()>>>,
    /// When every fetch so far will have been earned.
    paid_until: Option<Instant>,
}

pub(super) struct Key {
    id: Option<String>,
    algorithm: Option<Algorithm>,
    /// The issuer that it signs for, if the key set says.
    pub(super) issuer: Option<String>,
    pub(super) public: DecodingKey,
}

impl KeySet {
    pub(super) fn new(source: KeySource) -> Self {
        Self {
            source,
            roots: Vec::new(),
            cache: Mutex::default(),
        }
    }

    /// An empty set from the same source, which trusts more certificate authorities.
    pub(super) fn trusting(&self, mut roots: Vec<Certificate>) -> Self {
        roots.extend_from_slice(&self.roots);
        Self {
            roots,
            ..Self::new(self.source.clone())
        }
    }

    /// The keys that may have signed a token with this header.
    pub(super) async fn find(
        self: &Arc<Self>,
        id: Option<&str>,
        algorithm: Algorithm,
    ) -> Result<Vec<Arc<Key>>, VerifyError> {
        let fetching = {
            let mut cache = self.cache.lock();
            let is_known = cache.knows(id);
            let is_stale = cache
                .fetched_at
                .is_none_or(|at| at.elapsed() >= REFRESH_AFTER);
            if !is_known || is_stale {
                self.start_fetch(&mut cache);
            }
            cache.fetching.clone().filter(|_| !is_known)
        };
        if let Some(fetching) = fetching {
            fetching.await;
        }

        let cache = self.cache.lock();
        if let (false, Some(failure)) = (cache.knows(id), &cache.failure) {
            return Err(VerifyError::Unavailable(failure.clone().into()));
        }
        let fits = |key: &&Arc<Key>| {
            key.has_id(id)
                && key.algorithm.is_none_or(|own| own == algorithm)
                && key.public.family().algorithms().contains(&algorithm)
        };
        Ok(cache.keys.iter().filter(fits).cloned().collect())
    }

    fn start_fetch(self: &Arc<Self>, cache: &mut Cache) {
        let now = Instant::now();
        let paid_until = cache.paid_until.map_or(now, |until| until.max(now)) + FETCH_INTERVAL;
        if cache.fetching.is_some() || paid_until - now > FETCH_INTERVAL * FETCH_BURST {
            return;
        }
        cache.paid_until = Some(paid_until);
        let this = self.clone();
        // Spawned, so that it finishes even if every request that waits for it is dropped.
        let fetch = tokio::spawn(async move {
            let fetched = tokio::time::timeout(FETCH_TIMEOUT, this.fetch())
                .await
                .unwrap_or_else(|elapsed| Err(elapsed.into()));
            let mut cache = this.cache.lock();
            cache.fetching = None;
            cache.failure = match fetched {
                Ok(keys) => {
                    (cache.keys, cache.fetched_at) = (keys, Some(Instant::now()));
                    None
                }
                Err(error) => {
                    let cause = fetch::with_causes(&*error);
                    tracing::warn!(
                        cause,
                        "the issuer's keys could not be fetched; keeping those that are cached"
                    );
                    Some(format!("the issuer's keys could not be fetched: {cause}"))
                }
            };
        });
        cache.fetching = Some(fetch.map(drop).boxed().shared());
    }

    async fn fetch(&self) -> Result<Vec<Arc<Key>>, BoxError> {
        let redirects =
            redirect::Policy::custom(|attempt| match trusted_url(attempt.url().as_str()) {
                Ok(_) if attempt.previous().len() <= MAX_REDIRECTS => attempt.follow(),
                Ok(_) => attempt.error("too many redirects"),
                Err(fault) => attempt.error(fault),
            });
        let client = fetch::client(&self.roots, redirects)?;
        let url = match &self.source {
            KeySource::Jwks(url) => url.clone(),
            KeySource::Discovery { issuer, url } => discover(&client, issuer, url).await?,
        };
        let document = fetch::json(client.get(url)).await?;
        let keys: Vec<_> = document["keys"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Key::read)
            .map(Arc::new)
            .collect();
        if keys.is_empty() {
            Err("the key set has no public signing key".into())
        } else {
            Ok(keys)
        }
    }
}

impl Cache {
    fn knows(&self, id: Option<&str>) -> bool {
        self.keys.iter().any(|key| key.has_id(id))
    }
}

impl Key {
    /// Skips what it cannot use, so that one odd key does not spoil the set.
    fn read(jwk: &Value) -> Option<Self> {
        let key = DecodingKey::from_jwk(&serde_json::from_value(jwk.clone()).ok()?).ok()?;
        // A secret in a public document would let anyone sign.
        if key.family() == AlgorithmFamily::Hmac
            || jwk.get("use").is_some_and(|purpose| purpose != "sig")
        {
            return None;
        }
        let algorithm = jwk["alg"].as_str().map(str::parse).transpose().ok()?;
        Some(Self {
            id: jwk["kid"].as_str().map(Into::into),
            algorithm,
            issuer: jwk["issuer"].as_str().map(Into::into),
            public: key,
        })
    }

    fn has_id(&self, id: Option<&str>) -> bool {
        id.is_none() || self.id.as_deref() == id
    }
}

async fn discover(client: &Client, issuer: &str, url: &Url) -> Result<Url, BoxError> {
    let path = url.path().trim_end_matches('/');
    let mut paths = vec![
        format!("/.well-known/oauth-authorization-server{path}"),
        format!("/.well-known/openid-configuration{path}"),
        format!("{path}/.well-known/openid-configuration"),
    ];
    paths.dedup();
    // Each is kept, since the last path's 404 would hide what was wrong with the first.
    let mut failures = Vec::new();
    for path in paths {
        failures.push(match fetch::json(client.get(url.join(&path)?)).await {
            Ok(document) if document["issuer"] != issuer => {
                format!(
                    "{path} names the issuer {}, not {issuer:?}",
                    document["issuer"]
                )
            }
            Ok(document) => match document["jwks_uri"].as_str() {
                Some(jwks) => return Ok(trusted_url(jwks)?),
                None => format!("{path} has no `jwks_uri`"),
            },
            Err(error) => fetch::with_causes(&*error),
        });
    }
    Err(failures.join("; ").into())
}

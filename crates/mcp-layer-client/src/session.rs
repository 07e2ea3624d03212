//! Agrees on a version and, in the session era, starts and ends the session.

use crate::{
    Error,
    call::{Tracker, exchange, read_answer},
    changes::Standalone,
    in_background,
    transport::{Endpoint, Link, decode, is_http_with_sse, within},
};
use mcp_layer_protocol::{
    DiscoverResult, ErrorCode, Implementation, InitializeResult, JsonObject, ProtocolVersion,
    ServerCapabilities, headers, meta, method,
};
use serde::Deserialize;
use serde_json::json;
use std::{sync::Arc, time::Duration};
use tokio::{sync::watch, time::timeout};

const NEWEST: ProtocolVersion = ProtocolVersion::V2026_07_28;
const NEWEST_WITH_SESSIONS: ProtocolVersion = ProtocolVersion::V2025_11_25;
/// How long a client with no callback waits for its standalone stream before it goes on.
const BRIEF_WAIT: Duration = Duration::from_millis(250);

/// What a server said of itself when the client connected.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Server {
    /// The version in use.
    pub version: ProtocolVersion,
    /// The server's name and version. A stateless server may leave them out.
    pub info: Option<Implementation>,
    /// What the server can do.
    pub capabilities: ServerCapabilities,
    /// Instructions for the model on how to use the server.
    pub instructions: Option<String>,
}

/// An agreement with the server. In the stateless era it has no id and never expires.
pub(crate) struct Session {
    pub(crate) link: Link,
    pub(crate) server: Server,
    pub(crate) standalone: Standalone,
    /// How many `resources/unsubscribe` are on their way, which a new subscription must not pass.
    pub(crate) unsubscribing: watch::Sender<usize>,
}

enum Probed {
    Stateless(Arc<Session>),
    Sessions(ProtocolVersion),
}

impl Session {
    fn new(link: Link, server: Server) -> Arc<Self> {
        Arc::new(Self {
            standalone: Standalone::new(link.clone()),
            link,
            server,
            unsubscribing: watch::Sender::default(),
        })
    }

    pub(crate) async fn negotiate(endpoint: &Arc<Endpoint>) -> Result<Arc<Self>, Error> {
        let settings = &endpoint.settings;
        let limit = settings.version.is_none().then_some(settings.probe_timeout);
        let error = match Self::probe(endpoint, limit).await {
            Ok(Probed::Stateless(session)) => return Ok(session),
            Ok(Probed::Sessions(version)) => match Self::initialize(endpoint, version).await {
                Err(error) => error,
                session => return session,
            },
            Err(Error::Timeout) if limit.is_some() => {
                match Self::initialize(endpoint, NEWEST_WITH_SESSIONS).await {
                    // It may be a stateless server that was slow to start.
                    Err(error @ Error::Protocol(_)) => match Self::probe(endpoint, None).await {
                        Ok(Probed::Stateless(session)) => return Ok(session),
                        _ => error,
                    },
                    Err(error) => error,
                    session => return session,
                }
            }
            Err(error) => return Err(error),
        };
        Err(explained(endpoint, error).await)
    }

    async fn probe(endpoint: &Arc<Endpoint>, limit: Option<Duration>) -> Result<Probed, Error> {
        let pinned = endpoint.settings.version;
        let mut version = pinned.unwrap_or(NEWEST);
        let mut retried = false;
        while version.is_stateless() {
            match discover(endpoint, version, limit).await {
                Ok(found) => {
                    version = choose(pinned, found.supported_versions.clone())?;
                    if version.is_stateless() {
                        return Ok(Probed::Stateless(Self::discovered(
                            endpoint, version, found,
                        )));
                    }
                }
                Err(Error::Protocol(error)) if error.code == ErrorCode::UNSUPPORTED_VERSION => {
                    let data = error.data.unwrap_or_default();
                    let offered = Vec::deserialize(&data["supported"]).unwrap_or_default();
                    version = choose(pinned, offered.clone())?;
                    if retried && version.is_stateless() {
                        return Err(Error::UnsupportedVersion { offered });
                    }
                    retried = true;
                }
                Err(error) if pinned.is_none() && suggests_sessions(&error) => {
                    tracing::debug!(%error, "falling back to a session");
                    version = NEWEST_WITH_SESSIONS;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Probed::Sessions(version))
    }

    fn discovered(
        endpoint: &Arc<Endpoint>,
        version: ProtocolVersion,
        found: DiscoverResult,
    ) -> Arc<Self> {
        let info = found
            .meta
            .and_then(|mut fields| fields.remove(meta::SERVER_INFO));
        let server = Server {
            version,
            info: info.and_then(|info| decode(info).ok()),
            capabilities: found.capabilities,
            instructions: found.instructions,
        };
        Self::new(Link::new(endpoint, version, None), server)
    }

    pub(crate) async fn initialize(
        endpoint: &Arc<Endpoint>,
        wanted: ProtocolVersion,
    ) -> Result<Arc<Self>, Error> {
        let settings = &endpoint.settings;
        let params = JsonObject::from_iter([
            ("protocolVersion".into(), json!(wanted)),
            ("capabilities".into(), json!(settings.capabilities)),
            ("clientInfo".into(), json!(settings.info)),
        ]);
        let id = endpoint.next_id();
        let response = Link::new(endpoint, wanted, None)
            .request(&id, method::INITIALIZE, params)
            .await?;
        let session_id = response.headers().get(headers::SESSION_ID).cloned();
        let mut link = Link::new(endpoint, wanted, session_id);
        let result: InitializeResult =
            decode(read_answer(&link, &id, response, &Tracker::none()).await?)?;

        let offered = vec![result.protocol_version];
        link.version = match choose(settings.version, offered.clone()) {
            Ok(version) if !version.is_stateless() => version,
            _ => {
                in_background(async move { link.delete().await });
                return Err(Error::UnsupportedVersion { offered });
            }
        };
        let server = Server {
            version: link.version,
            info: Some(result.server_info),
            capabilities: result.capabilities,
            instructions: result.instructions,
        };
        let session = Self::new(link, server);

        (session.link.notify(method::INITIALIZED, JsonObject::new())).await?;
        if let Some(level) = settings.log_level
            && session.server.capabilities.logging.is_some()
        {
            exchange(&session.link, method::SET_LEVEL, [("level", json!(level))]).await?;
        }
        // Some servers put even a call's questions and progress on the standalone stream.
        let has_callbacks = !settings.callbacks.is_empty();
        if (settings.standalone_stream).unwrap_or(has_callbacks || settings.version.is_none()) {
            let limit = (!has_callbacks).then_some(BRIEF_WAIT);
            if let Err(error) = within(limit, session.standalone.open()).await {
                tracing::debug!(%error, "going on without a standalone stream");
            }
        }
        Ok(session)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if self.link.end() && self.link.session_id().is_some() && !self.link.is_kept() {
            let link = self.link.clone();
            in_background(async move { link.delete().await });
        }
    }
}

/// `limit` leaves out the time that the user takes to sign in.
async fn discover(
    endpoint: &Arc<Endpoint>,
    version: ProtocolVersion,
    limit: Option<Duration>,
) -> Result<DiscoverResult, Error> {
    let (mut link, id) = (Link::new(endpoint, version, None), endpoint.next_id());
    link.head_timeout = limit.into_iter().chain(link.head_timeout).min();
    let response = link
        .request(&id, method::DISCOVER, JsonObject::new())
        .await?;
    decode(within(limit, read_answer(&link, &id, response, &Tracker::none())).await?)
}

/// A server that refuses `initialize` may have only the transport that came before Streamable HTTP.
async fn explained(endpoint: &Arc<Endpoint>, error: Error) -> Error {
    if !matches!(&error, Error::Http(error) if matches!(error.status().as_u16(), 400 | 404 | 405)) {
        return error;
    }
    let link = Link::new(endpoint, ProtocolVersion::V2024_11_05, None);
    let look = async { Some(is_http_with_sse(link.get(None).await.ok()?).await) };
    match timeout(endpoint.settings.probe_timeout, look).await {
        Ok(Some(true)) => Error::UnsupportedTransport,
        _ => error,
    }
}

fn choose(pinned: Option<ProtocolVersion>, offered: Vec<String>) -> Result<ProtocolVersion, Error> {
    let known = offered.iter().filter_map(|version| version.parse().ok());
    known
        .filter(|version| pinned.is_none_or(|pinned| pinned == *version))
        .max()
        .ok_or(Error::UnsupportedVersion { offered })
}

/// Whether this is how a server that predates `server/discover` might answer it. A refused token
/// or an outage says nothing about the server's era.
fn suggests_sessions(error: &Error) -> bool {
    match error {
        Error::Protocol(error) => {
            ![ErrorCode::HEADER_MISMATCH, ErrorCode::MISSING_CAPABILITY].contains(&error.code)
        }
        Error::Http(error) => !matches!(error.status().as_u16(), 401 | 403 | 408 | 429 | 502..),
        Error::InvalidResponse(_) | Error::WrongId { .. } => true,
        _ => false,
    }
}

//! The session era: the versions up to 2025-11-25.

mod adopt;
mod cursor;
mod event_id;
mod initialize;
mod owner;
mod post;
mod signal;
mod sink;
mod stream;
mod update;

#[cfg(fuzzing)]
pub(crate) use self::event_id::EventId;
pub(super) use self::post::post;

use self::cursor::Cursor;
#[cfg(not(fuzzing))]
use self::event_id::EventId;
use super::{Exchange, Refusal, limits::Ceiling, refusal, sse::LiveStream};
use crate::{
    SessionId,
    call::Client,
    protocol::{Change, ProtocolVersion},
    server::{ClientFilter, Settings},
    store::{Notice, Room, Session, StoreError},
    telemetry::metrics,
    util::{header, json},
};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::StatusCode;

/// Whether clients of this version take a priming event.
fn is_primed(version: ProtocolVersion) -> bool {
    version >= ProtocolVersion::V2025_11_25
}

/// Whether a session's client comes back to a closed stream. The answer may need the client's
/// profile to be parsed, so it is put off until a stream is to be closed.
pub(crate) enum Polling {
    Never,
    Always,
    Unless(ClientFilter, Bytes),
}

impl Polling {
    pub(crate) fn of(session: &Session, settings: &Settings) -> Self {
        match &settings.keep_streams_open_for {
            _ if !is_primed(session.version) => Self::Never,
            Some(filter) => Self::Unless(filter.clone(), session.client.clone()),
            None => Self::Always,
        }
    }

    pub(crate) fn is_possible(&self) -> bool {
        match self {
            Self::Never => false,
            Self::Always => true,
            Self::Unless(ClientFilter(is_kept_open), profile) => {
                let client = Client::stored(profile.clone());
                !client.profile().info.as_ref().is_some_and(&**is_kept_open)
            }
        }
    }
}

/// The request's version header, which must name a version that is served.
fn declared_version(exchange: &Exchange) -> Result<Option<ProtocolVersion>, Refusal> {
    let settings = &exchange.server.settings;
    match exchange.version {
        None => Ok(None),
        Some(Ok(version)) if settings.serves(version) => Ok(Some(version)),
        Some(_) => {
            let declared = exchange
                .header(&header::PROTOCOL_VERSION)
                .unwrap_or_default();
            Err(Refusal::unsupported_version(declared, &settings.versions))
        }
    }
}

/// The request's session. Another caller's does not exist.
async fn load(exchange: &Exchange) -> Result<(SessionId, Session, Room), Refusal> {
    declared_version(exchange)?;
    let Some(id) = exchange.session.clone() else {
        let message = "the Mcp-Session-Id header is missing: start a session with `initialize`, or send a stateless request";
        return Err(Refusal::new(StatusCode::BAD_REQUEST, message));
    };
    let id = id.map_err(|_| StoreError::NotFound)?;
    let (session, room) = exchange.server.store.load_session_with_room(id).await?;
    if session.owner != exchange.owner {
        Box::pin(owner::settle(exchange, id, &session)).await?;
    }
    Ok((id, session, room))
}

pub(super) async fn delete(exchange: &Exchange) -> Result<Response, Refusal> {
    let (id, ..) = load(exchange).await?;
    exchange.server.end_session(id).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// Opens a standalone stream, or resumes any stream.
pub(super) async fn get(exchange: &Exchange) -> Result<Response, Refusal> {
    if !exchange.accept.sse {
        return Err(Refusal::not_acceptable("text/event-stream"));
    }
    let (id, session, _) = load(exchange).await?;
    Ceiling::RESPONSE_BYTES.check_share(&exchange.server, exchange.payer)?;
    let last = exchange.header(&header::LAST_EVENT_ID).map(|text| {
        let foreign = || {
            Refusal::new(
                StatusCode::BAD_REQUEST,
                format!(
                    "Last-Event-ID {} is not an event of this session",
                    json::quote(text)
                ),
            )
        };
        EventId::parse(text)
            .filter(|last| last.may_belong_to(id))
            .ok_or_else(foreign)
    });
    let last = last.transpose()?;
    let start = last.unwrap_or_else(|| EventId::new_standalone(id));

    let server = &exchange.server;
    let resumed = if start.is_standalone {
        if !server.settings.change_notices {
            return Ok(refusal::no_stream(exchange));
        }
        exchange.refuse_if_draining()?;
        server
            .store
            .listen(id, start.stream, start.position)
            .await?
    } else {
        match server
            .store
            .resume(id, start.stream, start.position)
            .await?
        {
            Some(resumed) => resumed,
            None => return Ok(StatusCode::NO_CONTENT.into_response()),
        }
    };
    if exchange.owner.is_none() && server.allows_anonymous() {
        // A caller may have claimed the session while the stream was being opened.
        load(exchange).await?;
    }
    if resumed.is_adoptable {
        Box::pin(adopt::adopt(exchange, id, &session, start.stream)).await?;
    }
    if last.is_some() {
        metrics::resumed();
        if resumed.missed {
            repeat_notices(exchange, id).await?;
        }
    }

    let cursor = Cursor::new(
        EventId {
            position: resumed.after,
            ..start
        },
        &session,
        &server.settings,
    );
    let time_left = exchange
        .caller
        .as_ref()
        .and_then(|caller| caller.time_left());
    let mut live = LiveStream::new(exchange).for_at_most(time_left);
    if start.is_standalone {
        live = live.until(&server.lifecycle.draining);
    }
    Ok(cursor
        .resuming(last.is_some())
        .connect_with(exchange, live, resumed.reader))
}

/// Clients stop listening for good after a 400, so a gap is filled by saying that all has changed.
async fn repeat_notices(exchange: &Exchange, id: SessionId) -> Result<(), StoreError> {
    let store = &exchange.server.store;
    let resources = store
        .subscriptions(id)
        .await?
        .into_iter()
        .map(Change::Resource);
    for change in exchange.server.registry.offer().lists().chain(resources) {
        store.notify(id, Notice::from(&change)).await?;
    }
    Ok(())
}

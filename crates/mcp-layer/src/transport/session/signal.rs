//! What a later POST has to tell a running call, which may be on another replica.

use super::adopt;
use crate::{
    SessionId,
    protocol::{Level, RequestId},
    server::{Order, Server},
    store::{Store, StoreError, StreamId},
    util::json,
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// It passes through the store, so its JSON is a stored format. Unknown kinds are ignored.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Signal<'a> {
    Result(u64, #[serde(borrow)] &'a RawValue),
    Error(u64, #[serde(borrow)] &'a RawValue),
    Cancel(RequestId),
    LogLevel(Level),
}

/// The id of a request to the client. It names the stream, so that the answer finds its way back.
pub(super) fn ask_id(stream: StreamId, number: u64) -> RequestId {
    format!("{stream}-{number}").into()
}

fn parse_ask_id(id: &RequestId) -> Option<(StreamId, u64)> {
    let (stream, number) = id.as_str()?.split_once('-')?;
    Some((
        StreamId(u64::from_str_radix(stream, 16).ok()?),
        number.parse().ok()?,
    ))
}

/// Passes the client's answer on. One that nothing waits for is ignored, as JSON-RPC has it.
pub(super) async fn answer(
    store: &dyn Store,
    session: SessionId,
    id: Option<&RequestId>,
    answer: &Result<Bytes, Bytes>,
) -> Result<(), StoreError> {
    let (Ok(json) | Err(json)) = answer;
    let (Some((stream, number)), Ok(json)) =
        (id.and_then(parse_ask_id), serde_json::from_slice(json))
    else {
        tracing::debug!("ignored a response to a request that this server did not send");
        return Ok(());
    };
    let signal = if answer.is_ok() {
        Signal::Result(number, json)
    } else {
        Signal::Error(number, json)
    };
    store.signal(session, stream, json::to_bytes(&signal)).await
}

/// If running calls share the id, the newest is meant: its client believes that the others have ended.
pub(super) async fn cancel(
    server: &Server,
    session: SessionId,
    id: RequestId,
) -> Result<(), StoreError> {
    let is_meant = |_, requests: &[RequestId]| requests.contains(&id);
    match server
        .order_or_find(session, Order::Cancel(id.clone()), is_meant)
        .await?
    {
        Some(stream) => {
            let cancel = json::to_bytes(&Signal::Cancel(id));
            server.store.signal(session, stream, cancel).await?;
            adopt::end_if_adoptable(server, session, stream).await
        }
        None => Ok(()),
    }
}

pub(super) async fn log_level(
    server: &Server,
    session: SessionId,
    level: Level,
) -> Result<(), StoreError> {
    server.held.order_all(session, &Order::SetLogLevel(level));
    let store = &server.store;
    let signal = json::to_bytes(&Signal::LogLevel(level));
    let running = store.running(session).await?;
    futures_util::future::try_join_all(
        running
            .iter()
            .map(|stream| store.signal(session, stream.id, signal.clone())),
    )
    .await?;
    Ok(())
}

//! What `initialize` has agreed.

use super::{
    events::Events,
    relay::{QUIET_PAUSE, Relay},
};
use crate::protocol::headers;
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use serde_json::Value;
use std::time::Duration;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

const PING: &str = r#"{"jsonrpc":"2.0","id":"stdio","method":"ping"}"#;
const PING_INTERVAL: Duration = Duration::from_secs(60);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Session {
    /// The version, and the session's id unless the layer keeps no sessions.
    pub(super) headers: HeaderMap,
    pub(super) ending: CancellationToken,
}

impl Session {
    /// `None` unless `answer` is a result.
    pub(super) fn agreed(
        id: Option<HeaderValue>,
        answer: &[u8],
        ending: CancellationToken,
    ) -> Option<Self> {
        let answer: Value = serde_json::from_slice(answer).ok()?;
        let version = answer["result"]["protocolVersion"].as_str()?.parse().ok()?;
        let mut headers = HeaderMap::new();
        headers.insert(headers::PROTOCOL_VERSION, version);
        if let Some(id) = id {
            headers.insert(headers::SESSION_ID, id);
        }
        Some(Self { headers, ending })
    }

    pub(super) fn has_id(&self) -> bool {
        self.headers.contains_key(headers::SESSION_ID)
    }

    /// Keeps the session until it is to end, and then deletes it, which drops its calls. Says
    /// whether the server has lost it instead.
    pub(super) async fn keep(&self, relay: &Relay) -> bool {
        let is_lost = (self.ending.run_until_cancelled(self.listen(relay)).await).is_some();
        (relay.send(Method::DELETE, self.headers.clone(), Bytes::new())).await;
        is_lost
    }

    /// Writes out the standalone stream. It returns only if the session is gone.
    async fn listen(&self, relay: &Relay) {
        let mut events = Events::new();
        loop {
            let headers = events.resuming(&self.headers);
            let response = relay.send(Method::GET, headers, Bytes::new()).await;
            let pause = if Events::is_stream(&response) {
                events.attach(response);
                while let Some(message) = events.next().await {
                    relay.output.send(message.as_bytes()).await;
                }
                QUIET_PAUSE
            } else {
                // With no stream, only requests keep a session from expiring.
                match relay.post(&self.headers, PING.into()).await.status() {
                    StatusCode::NOT_FOUND => return,
                    _ if response.status().is_server_error() => RETRY_INTERVAL,
                    _ => PING_INTERVAL,
                }
            };
            sleep(pause).await;
        }
    }
}

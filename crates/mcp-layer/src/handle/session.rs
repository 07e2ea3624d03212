use super::{McpHandle, can_announce};
use crate::{
    CallId, NotifyError, SessionId,
    context::own_notification,
    message,
    protocol::{Change, Level, LogMessage, RequestId, method},
    server::{Order, Server},
    store::{Notice, Session, StoreError, StreamId},
    transport::Polling,
};
use serde::Serialize;
use serde_json::Value;
use std::sync::Arc;

/// Reaches one session. See [`McpHandle::session`].
///
/// Its methods fail with [`StoreError::NotFound`] once the session has ended.
#[derive(Debug, Clone)]
pub struct SessionHandle {
    pub(super) handle: McpHandle,
    pub(super) id: SessionId,
}

impl SessionHandle {
    /// Tells this client of a change, whether or not it subscribed.
    pub async fn announce(&self, change: Change) -> Result<(), StoreError> {
        let (server, _) = self.find().await?;
        if !can_announce(&server) {
            return Ok(());
        }
        server.store.notify(self.id, Notice::from(&change)).await
    }

    /// Sends this client a log message that belongs to no call, if it wants this level.
    ///
    /// The message waits for the client's standalone stream, within
    /// [`max_session_bytes`](crate::McpLayer::max_session_bytes).
    pub async fn log(&self, level: Level, data: impl Into<Value>) -> Result<(), StoreError> {
        let event = message::notification(method::LOG, &LogMessage::new(level, data));
        let (server, session) = self.find().await?;
        if level < session.log_level || !can_announce(&server) {
            return Ok(());
        }
        server.store.notify(self.id, Notice::new(event)).await
    }

    /// Sends this client a notification of your own that belongs to no call. It waits as a
    /// [log message](Self::log) does. `params` must serialise as an object, or be `()` for none.
    pub async fn notify(&self, method: &str, params: impl Serialize) -> Result<(), NotifyError> {
        let event = own_notification(method, params)?;
        let (server, _) = self.find().await?;
        if can_announce(&server) {
            server.store.notify(self.id, Notice::new(event)).await?;
        }
        Ok(())
    }

    /// Does what [`RequestContext::close_stream`](crate::RequestContext::close_stream) does, for
    /// the call with this id.
    pub async fn close_call_stream(&self, call: CallId) -> Result<(), StoreError> {
        self.disconnect(Some(StreamId(call.stream()))).await
    }

    /// Closes the connections that carry no call. The client resumes them, and misses nothing.
    /// It does nothing for clients that cannot poll.
    pub async fn close_standalone_stream(&self) -> Result<(), StoreError> {
        self.disconnect(None).await
    }

    /// Ends the session as its client's DELETE would, and drops its running calls.
    pub async fn end(&self) -> Result<(), StoreError> {
        self.find().await?.0.end_session(self.id).await
    }

    async fn disconnect(&self, stream: Option<StreamId>) -> Result<(), StoreError> {
        let (server, session) = self.find().await?;
        if !Polling::of(&session, &server.settings).is_possible() {
            return Ok(());
        }
        if let Some(id) = stream {
            let is_meant = |stream, _: &[RequestId]| stream == id;
            server
                .order_or_find(self.id, Order::CloseStream, is_meant)
                .await?;
        }
        server.store.disconnect(self.id, stream).await
    }

    async fn find(&self) -> Result<(Arc<Server>, Session), StoreError> {
        for server in self.handle.servers() {
            match server.store.load_session(self.id).await {
                Err(StoreError::NotFound) => {}
                found => return found.map(|session| (server, session)),
            }
        }
        Err(StoreError::NotFound)
    }
}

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
    ///
    /// ```
    /// # async fn example(session: mcp_layer::SessionHandle) -> Result<(), axum::BoxError> {
    /// # use mcp_layer::Change;
    /// session.announce(Change::Resource("cart://current".into())).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn announce(&self, change: Change) -> Result<(), StoreError> {
        let (server, _) = self.find().await?;
        if !can_announce(&server) {
            return Ok(());
        }
        server.store.notify(self.id, Notice::from(&change)).await
    }

    /// Sends this client a log message that belongs to no call, if the client wants messages of
    /// this level.
    ///
    /// The message is kept until the client's standalone (GET) stream can carry it. It counts
    /// towards [`max_session_bytes`](crate::McpLayer::max_session_bytes).
    ///
    /// ```
    /// # async fn example(session: mcp_layer::SessionHandle) -> Result<(), axum::BoxError> {
    /// # use mcp_layer::Level;
    /// session.log(Level::Warning, "your quota is nearly used up").await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn log(&self, level: Level, data: impl Into<Value>) -> Result<(), StoreError> {
        let event = message::notification(method::LOG, &LogMessage::new(level, data));
        let (server, session) = self.find().await?;
        if level < session.log_level || !can_announce(&server) {
            return Ok(());
        }
        server.store.notify(self.id, Notice::new(event)).await
    }

    /// Sends this client a notification of your own that belongs to no call. The notification is
    /// kept as a [log message](Self::log) is. `params` must serialise as an object, or be `()` for
    /// none.
    ///
    /// ```
    /// # async fn example(session: mcp_layer::SessionHandle) -> Result<(), axum::BoxError> {
    /// # use serde_json::json;
    /// session.notify("com.example/shipped", json!({ "order": 7 })).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn notify(&self, method: &str, params: impl Serialize) -> Result<(), NotifyError> {
        let event = own_notification(method, params)?;
        let (server, _) = self.find().await?;
        if can_announce(&server) {
            server.store.notify(self.id, Notice::new(event)).await?;
        }
        Ok(())
    }

    /// Closes the connection that carries this call, while the call goes on. See
    /// [`RequestContext::close_stream`](crate::RequestContext::close_stream).
    ///
    /// ```
    /// # async fn example(session: mcp_layer::SessionHandle) -> Result<(), axum::BoxError> {
    /// # let call_id = mcp_layer::CallId::random();
    /// // The handler has saved `ctx.call_id()`.
    /// session.close_call_stream(call_id).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn close_call_stream(&self, call: CallId) -> Result<(), StoreError> {
        self.disconnect(Some(StreamId(call.stream()))).await
    }

    /// Closes the connections of the standalone (GET) streams, which carry no call. The client
    /// resumes them, and misses nothing. If the client cannot poll, this method does nothing.
    ///
    /// ```
    /// # async fn example(session: mcp_layer::SessionHandle) -> Result<(), axum::BoxError> {
    /// session.close_standalone_stream().await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn close_standalone_stream(&self) -> Result<(), StoreError> {
        self.disconnect(None).await
    }

    /// Ends the session as its client's DELETE would, and drops its running calls.
    ///
    /// ```
    /// # use mcp_layer::{McpHandle, SessionId, store::StoreError};
    /// async fn sign_out(mcp: McpHandle, id: SessionId) -> Result<(), StoreError> {
    ///     mcp.session(id).end().await
    /// }
    /// ```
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

use crate::{
    Error,
    transport::{Ask, Endpoint, Link},
};
use mcp_layer_protocol::{CallToolResult, ProtocolVersion, RequestId};
use serde::{Deserialize, Serialize};
use std::{fmt, marker::PhantomData, sync::Arc};

/// A place in a running call, from which [`Client::resume`](crate::Client::resume) goes on.
///
/// A token can be serialized, in a self-describing format such as JSON, and taken to another
/// process. The token names a session or a task, so store it as a secret. It holds no URL and no
/// bearer token.
///
/// ```
/// use mcp_layer_client::{Client, Event, ResumeToken};
///
/// # async fn hand_over(client: Client, other: Client) -> Result<(), Box<dyn std::error::Error>> {
/// let mut call = client.call_tool("backup", ());
/// while call.next().await.is_some_and(|event| event != Event::Resumable) {}
/// let saved = serde_json::to_string(&call.detach().ok_or("not resumable")?)?;
///
/// let token: ResumeToken = serde_json::from_str(&saved)?;
/// println!("{}", other.resume(token).await?.text());
/// # Ok(())
/// # }
/// ```
#[derive(Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub struct ResumeToken<T = CallToolResult> {
    pub(crate) position: Position,
    #[serde(skip)]
    result: PhantomData<fn() -> T>,
}

impl<T> ResumeToken<T> {
    pub(super) fn new(position: Position) -> Self {
        Self {
            position,
            result: PhantomData,
        }
    }
}

impl<T> Clone for ResumeToken<T> {
    fn clone(&self) -> Self {
        Self::new(self.position.clone())
    }
}

impl<T> fmt::Debug for ResumeToken<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResumeToken").finish_non_exhaustive()
    }
}

/// Users store this, so each name carries its format's version.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Position {
    #[serde(rename = "stream-1")]
    Stream(StreamPosition),
    #[serde(rename = "task-1")]
    Task { id: String },
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StreamPosition {
    pub(super) version: ProtocolVersion,
    pub(super) session: Option<String>,
    pub(super) request: RequestId,
    pub(super) cursor: String,
    pub(super) retry_ms: Option<u64>,
    /// Questions from before the cursor that are still open. The server will not repeat them.
    pub(super) asks: Vec<Ask>,
}

impl StreamPosition {
    /// The call goes on in its own session, which need not be the client's.
    pub(super) fn link(&self, endpoint: &Arc<Endpoint>) -> Result<Link, Error> {
        match self.session.as_deref().map(str::parse).transpose() {
            Ok(session) if !self.version.is_stateless() => {
                Ok(Link::new(endpoint, self.version, session))
            }
            _ => Err(Error::InvalidRequest("the resume token is corrupt".into())),
        }
    }
}

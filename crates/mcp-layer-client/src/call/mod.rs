//! One call, from its request to its result.

mod asks;
mod mirrors;
mod rounds;
mod status;
mod stream;
mod task;
mod token;
mod tracker;

pub(crate) use self::{
    asks::{Asks, answer},
    mirrors::Mirrors,
    stream::{exchange, read_answer},
    token::Position,
    tracker::Tracker,
};
pub use self::{status::Status, token::ResumeToken};

use crate::{
    Client, Error,
    transport::{decode, sensitive_header, within},
};
use futures_util::{FutureExt, Stream, StreamExt, future::BoxFuture};
use http::{HeaderMap, HeaderName, HeaderValue};
use mcp_layer_protocol::{CallToolResult, JsonObject, LogMessage, Progress, Task};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::{
    fmt,
    marker::PhantomData,
    mem,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

/// Something that happens to a [`Call`] before its result.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The server reports progress.
    Progress(Progress),
    /// The server logs a message.
    Log(LogMessage),
    /// The call has become a task, or the task's status or message has changed.
    Task(Box<Task>),
    /// From now on the call has a [`resume_token`](Call::resume_token).
    Resumable,
    /// The stream has lost its connection, or an attempt to resume it has failed.
    #[non_exhaustive]
    Reconnecting {
        /// How long the client waits before it tries.
        delay: Duration,
    },
    /// The stream has a connection again.
    Resumed,
}

/// A request to the server. Await the call for its result. Before that, you can read the call as a
/// stream of [`Event`]s.
///
/// ```
/// use mcp_layer_client::Event;
///
/// # async fn watch(client: mcp_layer_client::Client) -> Result<(), mcp_layer_client::Error> {
/// let mut call = client.call_tool("backup", ());
/// while let Some(event) = call.next().await {
///     if let Event::Progress(report) = event {
///         println!("{} done", report.progress);
///     }
/// }
/// println!("{}", call.await?.text());
/// # Ok(())
/// # }
/// ```
///
/// The request is sent when the call is first polled. Options that are set later have no effect.
/// Like a future, a call advances only while it is polled. So a slow reader holds the server back,
/// and loses no events.
///
/// Dropping a call that is running cancels it on the server. [`detach`](Self::detach) does not.
#[must_use = "a call is not sent until it is awaited or read"]
pub struct Call<T = CallToolResult> {
    client: Client,
    stage: Stage,
    tracker: Tracker,
    headers: HeaderMap,
    timeout: Option<Duration>,
    result: PhantomData<fn() -> T>,
}

pub(crate) enum Start {
    Send { method: String, params: JsonObject },
    Resume(Position),
}

enum Stage {
    Idle(Start),
    Running(BoxFuture<'static, Result<Value, Error>>),
    Done(Result<Value, Error>),
}

impl<T> Call<T> {
    pub(crate) fn new(client: &Client, start: Result<Start, Error>) -> Self {
        Self {
            client: client.clone(),
            stage: start.map_or_else(|error| Stage::Done(Err(error)), Stage::Idle),
            tracker: Tracker::new(),
            headers: HeaderMap::new(),
            timeout: client.0.endpoint.settings.timeout,
            result: PhantomData,
        }
    }

    pub(crate) fn with_headers(mut self, headers: HeaderMap) -> Self {
        self.headers = headers;
        self
    }

    /// Replaces the client's [`timeout`](crate::ClientBuilder::timeout). When the limit passes, the
    /// call is cancelled and fails with [`Error::Timeout`].
    pub fn timeout(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.timeout = limit.into();
        self
    }

    /// Sets a header on every HTTP request of this call, in place of the client's header of the
    /// same name.
    pub fn header(
        mut self,
        name: impl TryInto<HeaderName>,
        value: impl TryInto<HeaderValue>,
    ) -> Self {
        if let Stage::Idle(_) = self.stage
            && let Err(error) = sensitive_header(&mut self.headers, name, value)
        {
            self.stage = Stage::Done(Err(error));
        }
        self
    }

    /// Sets a field of the request's `_meta`, such as `traceparent`.
    pub fn meta(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        if let Stage::Idle(Start::Send { params, .. }) = &mut self.stage
            && let Value::Object(fields) = params.entry("_meta").or_insert(json!({}))
        {
            fields.insert(key.into(), value.into());
        }
        self
    }

    /// The next event, or `None` once the result is ready.
    ///
    /// # Cancel safety
    ///
    /// No event is lost if the returned future is dropped.
    pub async fn next(&mut self) -> Option<Event> {
        StreamExt::next(self).await
    }

    /// A token with which [`Client::resume`] delivers the events not yet read, and the result.
    ///
    /// A call has a token from [`Event::Resumable`] until the call ends. If the call ends with
    /// [`Error::Disconnected`], it keeps its token. A stateless call has a token only if it has
    /// become a task.
    pub fn resume_token(&self) -> Option<ResumeToken<T>> {
        match &self.stage {
            Stage::Idle(Start::Resume(position)) => Some(position.clone()),
            _ => self.tracker.position(),
        }
        .map(ResumeToken::new)
    }

    /// Stops following the call, and leaves it running on the server. Returns the token with which
    /// to resume the call.
    ///
    /// A call that has no [`resume_token`](Self::resume_token) is cancelled instead.
    #[must_use = "without its token the call cannot be resumed"]
    pub fn detach(self) -> Option<ResumeToken<T>> {
        let token = self.resume_token()?;
        self.tracker.release();
        Some(token)
    }

    fn take_stage(&mut self) -> Stage {
        mem::replace(&mut self.stage, Stage::Done(Err(Error::Cancelled)))
    }

    fn start(&self, start: Start) -> Stage {
        let (client, tracker) = (self.client.clone(), self.tracker.clone());
        let headers = self.headers.clone();
        let work = async move {
            client.check_open()?;
            match start {
                Start::Send { method, params } => {
                    let link = client.session().await?.link.with_headers(headers);
                    rounds::run(&client, &link, &method, params, &tracker).await
                }
                Start::Resume(Position::Task { id }) => {
                    let link = client.session().await?.link.with_headers(headers);
                    task::resume(&link, id, &tracker).await
                }
                Start::Resume(Position::Stream(position)) => {
                    let link = position.link(&client.0.endpoint)?.with_headers(headers);
                    stream::resume(&link, position, &tracker).await
                }
            }
        };
        Stage::Running(Box::pin(within(self.timeout, work)))
    }
}

impl<T> Stream for Call<T> {
    type Item = Event;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        let this = self.get_mut();
        this.stage = match this.take_stage() {
            Stage::Idle(start) => this.start(start),
            stage => stage,
        };
        if let Stage::Running(work) = &mut this.stage
            && let Poll::Ready(outcome) = work.poll_unpin(cx)
        {
            match outcome {
                Err(Error::Disconnected { .. }) if this.tracker.is_resumable() => {
                    this.tracker.release();
                }
                _ => this.tracker.cancel(),
            }
            this.stage = Stage::Done(outcome);
        }
        match (this.tracker.take_event(), &this.stage) {
            (None, Stage::Running(_)) => Poll::Pending,
            (event, _) => Poll::Ready(event),
        }
    }
}

impl<T: DeserializeOwned + 'static> IntoFuture for Call<T> {
    type Output = Result<T, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(mut self) -> Self::IntoFuture {
        Box::pin(async move {
            while self.next().await.is_some() {}
            match self.take_stage() {
                Stage::Done(outcome) => decode(outcome?),
                _ => unreachable!("the events end only when the call is done"),
            }
        })
    }
}

impl<T> Drop for Call<T> {
    fn drop(&mut self) {
        self.tracker.cancel();
    }
}

impl<T> fmt::Debug for Call<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stage = match self.stage {
            Stage::Idle(_) => "idle",
            Stage::Running(_) => "running",
            Stage::Done(_) => "done",
        };
        f.debug_struct("Call")
            .field("stage", &stage)
            .finish_non_exhaustive()
    }
}

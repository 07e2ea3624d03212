use super::Tracker;
use crate::{
    Error,
    transport::{Ask, Link},
};
use futures_util::{
    StreamExt,
    future::{AbortHandle, BoxFuture, abortable},
    stream::FuturesUnordered,
};
use http::StatusCode;
use mcp_layer_protocol::RequestId;
use serde::Deserialize;
use serde_json::Value;
use std::{collections::HashMap, pin::pin};

/// How many questions of one stream, round or task are put to the callbacks at once.
pub(super) const MAX_OPEN: usize = 64;

/// The questions that are being answered while a stream is read or a task is polled.
pub(crate) struct Asks {
    tracker: Tracker,
    open: HashMap<RequestId, AbortHandle>,
    answering: FuturesUnordered<BoxFuture<'static, (RequestId, Result<(), Error>)>>,
}

impl Asks {
    pub(crate) fn new(tracker: &Tracker) -> Self {
        Self {
            tracker: tracker.clone(),
            open: HashMap::new(),
            answering: FuturesUnordered::new(),
        }
    }

    /// Starts answering a request that came on a stream.
    pub(crate) fn accept(&mut self, link: &Link, ask: Ask) {
        if !self.open.contains_key(&ask.id) {
            self.tracker.asked(&ask);
        }
        self.push(ask.id.clone(), answer(link.clone(), ask));
    }

    /// Starts on `answer`, unless the question is being answered already.
    pub(crate) fn push(
        &mut self,
        id: RequestId,
        answer: impl Future<Output = Result<(), Error>> + Send + 'static,
    ) {
        if self.open.contains_key(&id) {
            return;
        }
        let (answer, handle) = abortable(answer);
        self.open.insert(id.clone(), handle);
        let answer = async move { (id, answer.await.unwrap_or(Ok(()))) };
        self.answering.push(Box::pin(answer));
    }

    /// Acts on the parameters of `notifications/cancelled`.
    pub(crate) fn cancelled(&mut self, params: &Value) {
        if let Ok(id) = RequestId::deserialize(&params["requestId"]) {
            self.withdraw(&id);
        }
    }

    /// Drops the callback that is working on a question. `true` if there was one.
    pub(super) fn withdraw(&mut self, id: &RequestId) -> bool {
        self.tracker.settled(id);
        self.open.get(id).inspect(|answer| answer.abort()).is_some()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.open.len() >= MAX_OPEN
    }

    /// Goes on answering until there is room for another question.
    pub(crate) async fn make_room(&mut self) -> Result<(), Error> {
        while self.is_full()
            && let Some((id, outcome)) = self.answering.next().await
        {
            self.settle(&id, outcome)?;
        }
        Ok(())
    }

    /// Goes on answering until `work` is done.
    pub(crate) async fn during<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Error> {
        let mut work = pin!(work);
        loop {
            tokio::select! {
                biased;
                Some((id, outcome)) = self.answering.next() => self.settle(&id, outcome)?,
                output = &mut work => return Ok(output),
            }
        }
    }

    fn settle(&mut self, id: &RequestId, outcome: Result<(), Error>) -> Result<(), Error> {
        self.open.remove(id);
        outcome.inspect(|()| self.tracker.settled(id))
    }
}

pub(crate) async fn answer(link: Link, ask: Ask) -> Result<(), Error> {
    let Ask { id, method, params } = ask;
    let settings = link.settings();
    let outcome = settings
        .callbacks
        .answer_request(&settings.capabilities, &method, params)
        .await;
    match settings.backoff.persist(|| link.reply(&id, &outcome)).await {
        // The server may have stopped waiting for the answer, and the call may yet succeed.
        Err(error)
            if matches!(error, Error::Protocol(_)) || error.has_status(StatusCode::BAD_REQUEST) =>
        {
            tracing::warn!(%error, method, "the server refused an answer");
            Ok(())
        }
        delivered => delivered,
    }
}

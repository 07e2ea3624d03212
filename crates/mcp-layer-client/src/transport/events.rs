use super::{Message, response::next_chunk};
use crate::{Error, backoff::Backoff, builder::Settings, in_background};
use axum_core::body::Body;
use bytes::Bytes;
use sse_core::{SseDecoder, SseEvent};
use std::{num::NonZeroUsize, sync::Arc, time::Duration, vec};
use tokio::time::Instant;

/// A connection that lasted this long was healthy, even if it carried no message.
const STABLE: Duration = Duration::from_secs(10);
const DRAIN_WAIT: Duration = Duration::from_secs(1);

pub(crate) enum Item {
    Message(Message),
    /// The cursor moved without a message, as at a priming event.
    Moved,
    /// The connection closed, or broke with this error.
    Ended(Option<Error>),
}

/// One SSE stream, across the connections that carry it.
pub(crate) struct Events {
    pub(crate) backoff: Backoff,
    /// How long a connection may be silent.
    pub(crate) idle_timeout: Option<Duration>,
    limit: usize,
    decoder: SseDecoder,
    cursor: Option<Arc<str>>,
    batch: vec::IntoIter<Message>,
    body: Body,
    chunk: Bytes,
    connected_at: Instant,
    heard: bool,
}

impl Events {
    pub(crate) fn new(settings: &Settings) -> Self {
        let limit = settings.max_message_size;
        Self {
            backoff: settings.backoff.start(),
            idle_timeout: settings.idle_timeout,
            limit,
            decoder: SseDecoder::with_limit(NonZeroUsize::new(limit).unwrap_or(NonZeroUsize::MIN)),
            cursor: None,
            batch: Vec::new().into_iter(),
            body: Body::empty(),
            chunk: Bytes::new(),
            connected_at: Instant::now(),
            heard: false,
        }
    }

    /// The id of the last event that [`next`](Self::next) has handed over in full.
    pub(crate) fn cursor(&self) -> Option<Arc<str>> {
        self.cursor.clone()
    }

    pub(crate) fn set_cursor(&mut self, cursor: Option<Arc<str>>) {
        self.cursor = cursor;
    }

    /// Goes on with a new connection. Half an event from the last one is forgotten.
    pub(crate) fn attach(&mut self, body: Body) {
        self.decoder.reconnect_with_id(self.cursor());
        self.body = body;
        self.chunk = Bytes::new();
        self.connected_at = Instant::now();
        self.heard = false;
    }

    pub(crate) async fn next(&mut self) -> Result<Item, Error> {
        loop {
            let message = self.batch.next();
            let moved = self.batch.len() == 0 && self.catch_up();
            match message {
                Some(message) => return Ok(Item::Message(message)),
                None if moved => return Ok(Item::Moved),
                None if !self.chunk.is_empty() => self.decode()?,
                None => match next_chunk(&mut self.body, self.idle_timeout).await {
                    Ok(Some(chunk)) => {
                        self.heard |= !chunk.is_empty();
                        self.chunk = chunk;
                        // A body that is always ready must not starve the runtime.
                        tokio::task::coop::consume_budget().await;
                    }
                    ended => {
                        self.body = Body::empty();
                        return Ok(Item::Ended(ended.err()));
                    }
                },
            }
        }
    }

    fn catch_up(&mut self) -> bool {
        let latest = self.decoder.last_event_id();
        let moved = latest != self.cursor.as_ref();
        self.cursor = latest.cloned();
        moved
    }

    fn decode(&mut self) -> Result<(), Error> {
        match self.decoder.next(&mut self.chunk) {
            Some(Ok(SseEvent::Retry(millis))) => {
                self.backoff.retry = Some(Duration::from_millis(millis.into()));
            }
            Some(Ok(SseEvent::Message(event)))
                if event.event == "message" && !event.data.trim().is_empty() =>
            {
                self.batch = Message::parse(event.data.as_bytes())?.into_iter();
                self.backoff.reset();
            }
            Some(Err(_)) => return Err(Error::TooLarge { limit: self.limit }),
            _ => {}
        }
        Ok(())
    }

    /// How long to wait after [`Item::Ended`]. Only a connection that broke before it had carried
    /// anything is a failure.
    pub(crate) fn delay(&mut self, cause: Option<Error>) -> Result<Duration, Error> {
        let stable = self.connected_at.elapsed() >= STABLE;
        if stable {
            self.backoff.reset();
        }
        match cause {
            Some(error @ Error::Transport(_)) if !self.heard && !stable => {
                self.backoff.after_failure(error)
            }
            _ => {
                self.backoff.reached();
                Ok(self.backoff.after_close())
            }
        }
    }

    /// Waits aside for the end of the body, so that its HTTP/1 connection can be used again.
    pub(crate) fn finish(self) {
        let mut body = self.body;
        in_background(async move { next_chunk(&mut body, Some(DRAIN_WAIT)).await });
    }
}

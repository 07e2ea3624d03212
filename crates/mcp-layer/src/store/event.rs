use super::{JournalChanges, StoreError, async_trait, journal};
use crate::{ProtocolError, SessionId, message, protocol::RequestId};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use std::fmt;

/// Names a stream within its session. [`Display`](fmt::Display) writes 16 hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(pub u64);

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// What becomes of a connection after some events.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    /// The connection stays open for more events.
    More,
    /// The connection closes, and the client resumes the stream later.
    Disconnect,
    /// The connection closes, because the stream has ended.
    End,
}

/// Events to append to a stream's log.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Append {
    /// The events, in order. There may be none.
    pub events: Vec<Bytes>,
    /// What the current reader is told after the events. [`Next::End`] holds for later readers too.
    pub next: Next,
    /// If `true`, the layer writes the events to the connection itself. So the events count as
    /// sent, and never wait.
    pub sent: bool,
}

impl Append {
    /// Events that a reader has yet to carry.
    pub fn new(events: Vec<Bytes>, next: Next) -> Self {
        Self {
            events,
            next,
            sent: false,
        }
    }
}

/// Events that follow a reader's cursor with no gap.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery {
    /// The events, in order. There may be none.
    pub events: Vec<Bytes>,
    /// What follows the events. Unless it is [`Next::More`], this delivery is the reader's last.
    pub next: Next,
}

impl Delivery {
    /// A delivery of these events.
    pub fn new(events: Vec<Bytes>, next: Next) -> Self {
        Self { events, next }
    }
}

/// One connection's view of a stream. The stream is connected until the reader is dropped.
///
/// The reader waits for events, and yields them in deliveries of a bounded size. Yielding an event
/// marks it as sent. The reader ends when another reader takes over or the session is deleted. If
/// the reader yields an error, the connection is closed and the client resumes.
pub type Reader = BoxStream<'static, Result<Delivery, StoreError>>;

/// The outcome of a resume.
#[non_exhaustive]
pub struct Resumed {
    /// Yields the events after `after`.
    pub reader: Reader,
    /// The position that the reader starts after.
    pub after: u64,
    /// Whether events after the client's cursor may be gone. Only a standalone stream can be
    /// resumed after such a gap.
    pub missed: bool,
    /// Whether the stream belongs to a durable call that no replica runs. See
    /// [`JournalStore`](super::JournalStore).
    pub is_adoptable: bool,
}

impl Resumed {
    /// A reader that starts right at the client's cursor.
    pub fn new(reader: Reader, after: u64) -> Self {
        Self {
            reader,
            after,
            missed: false,
            is_adoptable: false,
        }
    }
}

impl fmt::Debug for Resumed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resumed")
            .field("after", &self.after)
            .field("missed", &self.missed)
            .finish_non_exhaustive()
    }
}

/// A stream whose requests have not all been answered.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RunningStream {
    /// The stream.
    pub id: StreamId,
    /// The id of the stream's request, or the ids of the requests in its batch.
    pub requests: Vec<RequestId>,
    /// Whether the stream's handlers have already started, because the session had
    /// [room](super::Room). If so, the store must not refuse the stream for any limit. While the
    /// backend cannot be reached, the store waits.
    pub is_admitted: bool,
}

impl RunningStream {
    /// The stream of these requests.
    pub fn new(id: StreamId, requests: Vec<RequestId>) -> Self {
        Self {
            id,
            requests,
            is_admitted: false,
        }
    }

    /// The events that end the stream if its writer is lost: an error for each request.
    pub fn interruption_errors(&self) -> Vec<Bytes> {
        self.errors(&ProtocolError::interrupted())
    }

    pub(crate) fn errors(&self, error: &ProtocolError) -> Vec<Bytes> {
        self.requests
            .iter()
            .map(|id| message::error(Some(id), error))
            .collect()
    }

    /// The same as [`interruption_errors`](Self::interruption_errors).
    #[deprecated = "renamed to `interruption_errors`"]
    pub fn farewell(&self) -> Vec<Bytes> {
        self.interruption_errors()
    }
}

/// The handle that appends to a stream. The replica that runs the stream's handler holds it.
///
/// If the writer is dropped or its process dies before [`Next::End`], the store appends the
/// stream's [errors](RunningStream::interruption_errors) and ends the stream. While the backend
/// cannot be reached, the writer's methods wait. An append of [sent](Append::sent) events may fail
/// instead.
#[async_trait]
pub trait EventWriter: Send + Sync + 'static {
    /// Appends events, exactly once. The first event of a stream has position 1.
    ///
    /// - To stay within `max_session_bytes`, the store evicts events that have been sent, oldest
    ///   first.
    /// - If a stream's unsent events fill half of `max_session_bytes`, that stream evicts no more
    ///   events. So a client that loses its connection during a burst can still resume.
    /// - If there is no room, the append waits. But a stream with no unsent events takes one event
    ///   of any size.
    /// - If the append has waited for a whole `resume_window` in which no reader took an event, it
    ///   fails with [`StoreError::Abandoned`].
    async fn append(&self, append: Append) -> Result<(), StoreError>;

    /// Waits for the next of the stream's [signals](EventStore::signal), in order.
    ///
    /// It is cancel safe, and runs at the same time as `append`.
    async fn next_signal(&self) -> Result<Bytes, StoreError>;

    /// Changes the stream's [journal](super::JournalStore), in the order of the keys.
    ///
    /// If the journals of the session would grow past `max_session_bytes`, this method fails with
    /// [`Limit::JournalBytes`](super::Limit::JournalBytes). While the backend cannot be reached, it
    /// waits.
    async fn save_journal(&self, changes: JournalChanges) -> Result<(), StoreError> {
        drop(changes);
        Err(journal::not_kept())
    }

    /// Ends the stream as dropping the writer would, but with `errors`, which name the cause.
    ///
    /// The writer is dropped next. By default this does nothing, so the usual errors are sent.
    fn abort(&self, errors: Vec<Bytes>) {
        drop(errors);
    }
}

/// Keeps the streams of sessions. An unknown session is [`StoreError::NotFound`] in every method.
#[async_trait]
pub trait EventStore: Send + Sync + 'static {
    /// Opens the stream of a request. Returns the stream's writer, and a connected reader for the
    /// request's POST. A finished stream is kept for `resume_window`.
    ///
    /// The store refuses the stream in three cases:
    ///
    /// - The session would go past `max_calls_per_session`.
    /// - The session's finished streams hold `max_session_bytes` of unsent events.
    /// - All of the session's streams together hold [several times](super::Limits::UNSENT_FACTOR)
    ///   `max_session_bytes` of unsent events.
    async fn open(
        &self,
        session: SessionId,
        stream: RunningStream,
    ) -> Result<(Box<dyn EventWriter>, Reader), StoreError>;

    /// Stores a stream that has already ended, in one step. The layer sends its events itself.
    ///
    /// The stream can then be resumed like any other. If this fails with anything but
    /// [`StoreError::NotFound`], the layer sends the events with no ids.
    async fn record(
        &self,
        session: SessionId,
        stream: RunningStream,
        events: Vec<Bytes>,
    ) -> Result<(), StoreError> {
        let (writer, _reader) = self.open(session, stream).await?;
        writer
            .append(Append {
                events,
                next: Next::End,
                sent: true,
            })
            .await
    }

    /// Connects a new reader after position `after`, in place of any other reader. Events after
    /// that position count as unsent again.
    ///
    /// If `after` is the end of a finished stream, the result is `None`. The error is
    /// [`StoreError::BadCursor`] if the stream does not exist, has not reached `after`, or no
    /// longer holds every later event.
    async fn resume(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Option<Resumed>, StoreError>;

    /// Connects a new reader to a standalone stream, in place of any other reader.
    ///
    /// - If the session does not have the stream, the stream is opened at position `after`, and
    ///   [`missed`](Resumed::missed) is set.
    /// - If the new stream takes the session past
    ///   [`Limits::STANDALONE_STREAMS`](super::Limits::STANDALONE_STREAMS), the oldest stream that
    ///   has no reader is closed. If every stream has a reader, the oldest stream is closed.
    /// - If events after `after` were evicted, `missed` is set.
    /// - The error is [`StoreError::BadCursor`] only if the stream exists and has not reached
    ///   `after`.
    async fn listen(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Resumed, StoreError>;

    /// Tells a stream's current reader [`Next::Disconnect`] after the events so far. If `stream` is
    /// `None`, this applies to every standalone stream. An unknown stream is ignored.
    async fn disconnect(
        &self,
        session: SessionId,
        stream: Option<StreamId>,
    ) -> Result<(), StoreError>;

    /// The streams that have a writer, oldest first.
    async fn running(&self, session: SessionId) -> Result<Vec<RunningStream>, StoreError>;

    /// Keeps a signal for a stream's writer, on whichever replica the writer is. If there is no
    /// writer, the signal is dropped. If `max_session_bytes` of signals already wait for the
    /// writer, the signal is refused.
    async fn signal(
        &self,
        session: SessionId,
        stream: StreamId,
        signal: Bytes,
    ) -> Result<(), StoreError>;
}

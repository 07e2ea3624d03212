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
    /// It stays open for more.
    More,
    /// It closes, and the client resumes the stream later.
    Disconnect,
    /// It closes, because the stream has ended.
    End,
}

/// Events for the end of a stream's log.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Append {
    /// The events, in order. There may be none.
    pub events: Vec<Bytes>,
    /// What the present reader is told after them. [`Next::End`] holds for later readers too.
    pub next: Next,
    /// The layer puts them on the connection itself, so they count as sent and never wait.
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
    /// Unless it is [`Next::More`], this delivery is the reader's last.
    pub next: Next,
}

impl Delivery {
    /// A delivery of these events.
    pub fn new(events: Vec<Bytes>, next: Next) -> Self {
        Self { events, next }
    }
}

/// One connection's view of a stream. The stream is connected until this is dropped.
///
/// It waits for events and yields them in deliveries of a bounded size, which marks them as sent.
/// It ends when another reader takes over or the session is deleted. On an error the connection
/// is closed, and the client resumes.
pub type Reader = BoxStream<'static, Result<Delivery, StoreError>>;

/// The outcome of a resume.
#[non_exhaustive]
pub struct Resumed {
    /// Yields the events after `after`.
    pub reader: Reader,
    /// The position that the reader starts after.
    pub after: u64,
    /// Events after the client's cursor may be gone. Only a standalone stream goes on then.
    pub missed: bool,
    /// It is the stream of a durable call that nobody runs. See [`JournalStore`](super::JournalStore).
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
    /// Its request, or those of its batch.
    pub requests: Vec<RequestId>,
    /// Its handlers have started, since the session had [room](super::Room). So no limit refuses it
    /// now, and while the backend is away it waits.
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

/// The side of a stream that its handler's replica holds.
///
/// If it is dropped or its process dies before [`Next::End`], the store appends the stream's
/// [errors](RunningStream::interruption_errors) and ends it. While the backend is away, both
/// methods wait. An append of [sent](Append::sent) events may fail instead.
#[async_trait]
pub trait EventWriter: Send + Sync + 'static {
    /// Appends events, exactly once. The first event of a stream has position 1.
    ///
    /// Room within `max_session_bytes` is made by evicting events already sent, oldest first.
    /// A stream whose unsent events fill half of that evicts no more, so that a client which loses
    /// its connection in a burst can still resume. With no room it waits, except that a stream
    /// with nothing unsent takes one event of any size. It fails with [`StoreError::Abandoned`]
    /// after a whole `resume_window` of waiting in which no reader took anything.
    async fn append(&self, append: Append) -> Result<(), StoreError>;

    /// Waits for the next of the stream's [signals](EventStore::signal), in order.
    ///
    /// It is cancel safe, and runs at the same time as `append`.
    async fn next_signal(&self) -> Result<Bytes, StoreError>;

    /// Changes the stream's [journal](super::JournalStore), in the order of the keys. It fails with
    /// [`Limit::JournalBytes`](super::Limit::JournalBytes) if the journals of the session would grow
    /// past `max_session_bytes`. While the backend is away, it waits.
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
    /// Opens the stream of a request, with the reader of its POST connected.
    ///
    /// It is refused past `max_calls_per_session`, while finished streams hold `max_session_bytes`
    /// unsent, and while all streams hold [several times](super::Limits::UNSENT_FACTOR) that. A
    /// finished stream is kept for `resume_window`.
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

    /// Connects a new reader after position `after`, in place of any other. Events after that
    /// position count as unsent again.
    ///
    /// It gives `None` at the end of a finished stream, and [`StoreError::BadCursor`] unless the
    /// stream exists, has reached that position and holds every later event.
    async fn resume(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Option<Resumed>, StoreError>;

    /// Connects a new reader to a standalone stream, in place of any other.
    ///
    /// A stream that the session does not have is opened at position `after`, and past
    /// [`Limits::STANDALONE_STREAMS`](super::Limits::STANDALONE_STREAMS) one is closed for it: the
    /// oldest that has no reader, or else the oldest. Then, and when events after `after` were
    /// evicted, the outcome says [`missed`](Resumed::missed). Only a position that an existing
    /// stream has not reached is [`StoreError::BadCursor`].
    async fn listen(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Resumed, StoreError>;

    /// Tells a stream's present reader [`Next::Disconnect`] after the events so far. `None` means
    /// every standalone stream. An unknown stream is ignored.
    async fn disconnect(
        &self,
        session: SessionId,
        stream: Option<StreamId>,
    ) -> Result<(), StoreError>;

    /// The streams that have a writer, oldest first.
    async fn running(&self, session: SessionId) -> Result<Vec<RunningStream>, StoreError>;

    /// Keeps a signal for a stream's writer, wherever that runs. With no writer it is dropped.
    /// It is refused while `max_session_bytes` of signals wait for that writer.
    async fn signal(
        &self,
        session: SessionId,
        stream: StreamId,
        signal: Bytes,
    ) -> Result<(), StoreError>;
}

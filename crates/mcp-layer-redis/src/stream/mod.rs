//! The streams of sessions.

mod answer;
mod reader;
mod seat;
mod writer;

pub(crate) use self::{seat::Seats, writer::Writer};

use self::seat::Seat;
use crate::{
    RedisStore,
    backend::Patience,
    broadcast::Hearing,
    claim::Claim,
    operation::{to_json, unreadable},
    scope::Scope,
    signals,
};
use bytes::Bytes;
use mcp_layer::{
    SessionId,
    store::{
        Append, EventStore, EventWriter, Limits, Next, Reader, Resumed, RunningStream, StoreError,
        StreamId, async_trait,
    },
};

impl RedisStore {
    async fn open_stream(
        &self,
        session: SessionId,
        stream: RunningStream,
        patience: Patience,
    ) -> Result<(Box<dyn EventWriter>, Reader), StoreError> {
        let errors = stream.interruption_errors();
        let errors: Vec<_> = (errors.iter())
            .map(|event| String::from_utf8_lossy(event))
            .collect();
        let (requests, errors) = (to_json(&stream.requests)?, to_json(&errors)?);

        let writer = Claim::new(self, Scope::Session(session), Some(stream.id));
        let seat = Seat::of_call(self, session, stream.id);
        let open = (writer.operation("open").text(&seat.claim.token))
            .text(stream.requests.len())
            .each([requests, errors])
            .flag(stream.is_admitted)
            .needing_room_if(!stream.is_admitted);
        let opened = self.replica.backend.run::<()>(open, patience).await;
        writer.settle(&opened);
        seat.claim.settle(&opened);
        opened?;
        let writer = Writer::new(writer, (session, stream.id), 0);
        Ok((Box::new(writer), reader::of_new_stream(seat)))
    }
}

#[async_trait]
impl EventStore for RedisStore {
    async fn open(
        &self,
        session: SessionId,
        stream: RunningStream,
    ) -> Result<(Box<dyn EventWriter>, Reader), StoreError> {
        // A handler that has started waits out an outage. A 503 would invite running it twice.
        let patience = if stream.is_admitted {
            Patience::Work
        } else {
            Patience::Request
        };
        self.open_stream(session, stream, patience).await
    }

    async fn record(
        &self,
        session: SessionId,
        stream: RunningStream,
        events: Vec<Bytes>,
    ) -> Result<(), StoreError> {
        let backend = &self.replica.backend;
        if let Some(keep) = answer::keeping(session, stream.id, &events, &backend.limits()) {
            return backend.ask(keep).await;
        }
        let (writer, _reader) = self.open_stream(session, stream, Patience::Request).await?;
        let mut append = Append::new(events, Next::End);
        append.sent = true;
        writer.append(append).await
    }

    async fn resume(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Option<Resumed>, StoreError> {
        let seat = Seat::of_call(self, session, stream);
        let resume = seat.claim.operation("resume").text(after);
        let connected = self.replica.backend.ask::<(bool, bool)>(resume).await;
        seat.claim.settle(&connected);
        let (has_more, is_adoptable) = connected?;
        if !has_more {
            seat.claim.end();
            return Ok(None);
        }
        let mut resumed = Resumed::new(reader::after(seat, after, None), after);
        resumed.is_adoptable = is_adoptable;
        Ok(Some(resumed))
    }

    async fn listen(
        &self,
        session: SessionId,
        stream: StreamId,
        after: u64,
    ) -> Result<Resumed, StoreError> {
        let seat = Seat::of_listener(self, session, stream);
        let listen = (seat.claim.operation("listen").text(after)).text(Limits::STANDALONE_STREAMS);
        let listening = self.replica.backend.ask(listen).await;
        seat.claim.settle(&listening);
        let (after, missed) = listening?;
        let hearing = Hearing::new(&self.replica.feed);
        let mut resumed = Resumed::new(reader::after(seat, after, Some(hearing)), after);
        resumed.missed = missed;
        Ok(resumed)
    }

    async fn disconnect(
        &self,
        session: SessionId,
        stream: Option<StreamId>,
    ) -> Result<(), StoreError> {
        let stream = stream.map(|stream| stream.to_string());
        let disconnect = Scope::Session(session).operation("disconnect").each(stream);
        self.replica.backend.ask(disconnect).await
    }

    async fn running(&self, session: SessionId) -> Result<Vec<RunningStream>, StoreError> {
        let list = Scope::Session(session).operation("running");
        let running: Vec<(String, Bytes)> = self.replica.backend.ask(list).await?;
        let parse = |(id, requests): &(String, Bytes)| {
            let id = StreamId(u64::from_str_radix(id, 16).ok()?);
            Some(RunningStream::new(
                id,
                serde_json::from_slice(requests).ok()?,
            ))
        };
        let running: Option<_> = running.iter().map(parse).collect();
        running.ok_or_else(|| unreadable("stream"))
    }

    async fn signal(
        &self,
        session: SessionId,
        stream: StreamId,
        signal: Bytes,
    ) -> Result<(), StoreError> {
        signals::send(&self.replica, Scope::Session(session), Some(stream), signal).await
    }
}

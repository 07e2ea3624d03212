//! A resume takes over a durable call that nobody runs.

use super::{
    Polling,
    signal::Signal,
    sink::{Carrier, SessionSink},
    stream,
};
use crate::{
    SessionId,
    call::{Client, Runner},
    message,
    server::Server,
    store::{Append, EventWriter, Next, RunningStream, Session, StoreError, StreamId},
    transport::{
        Exchange, Refusal,
        durable::{self, NotAdopted, Orphan, Writer},
        exchange::Peer,
    },
    util::detach::finish_even_if_dropped,
};
use bytes::Bytes;
use std::sync::Arc;

/// A server that is stopping leaves the call, so the client's stream closes and it polls again.
pub(super) async fn adopt(
    exchange: &Exchange,
    id: SessionId,
    session: &Session,
    stream: StreamId,
) -> Result<(), Refusal> {
    if exchange.refuse_if_draining().is_err() {
        return Ok(());
    }
    finish_even_if_dropped(take_over(
        exchange.for_adoption(),
        id,
        session.clone(),
        stream,
    ))
    .await
}

async fn take_over(
    mut exchange: Exchange,
    id: SessionId,
    session: Session,
    stream: StreamId,
) -> Result<(), Refusal> {
    let server = exchange.server.clone();
    let (lifecycle, settings) = (&server.lifecycle, &server.settings);
    let _running = lifecycle.calls.token();
    let Some(journals) = server.store.journals() else {
        return Ok(());
    };
    let Some(adopted) = journals.adopt_stream(id, stream).await? else {
        return Ok(());
    };
    let writer: Arc<dyn EventWriter> = adopted.writer.into();
    let is_cancel =
        |signal: &Bytes| matches!(serde_json::from_slice(signal), Ok(Signal::Cancel(_)));
    if adopted.call.signals.iter().any(is_cancel) {
        return Ok(writer.append(Append::new(Vec::new(), Next::End)).await?);
    }

    let orphan = Orphan::read(&server, &adopted.call.journal, adopted.length)?;
    let request_id = orphan.request.id.clone();
    let peer = Peer {
        version: session.version,
        client: Client::stored(session.client.clone()),
        session: Some(id),
        call_id: orphan.call_id,
        log_level: Some(session.log_level),
        unreachable: None,
    };
    let (calls, keeper) = match orphan
        .start(&mut exchange, Writer::Stream(&*writer), peer)
        .await
    {
        Ok(started) => started,
        Err(NotAdopted::Refused(refusal)) => return Err(refusal),
        Err(NotAdopted::Failed(error)) => {
            // It may have to wait for this very request to read.
            let last = Append::new(vec![message::error(Some(&request_id), &error)], Next::End);
            lifecycle
                .calls
                .spawn(async move { writer.append(last).await });
            return Ok(());
        }
    };
    let mut sink = SessionSink::new(stream, Carrier::Stream(Polling::Always), None);
    sink.make_durable(keeper);
    sink.opened(writer.clone());
    let mut runner = Box::new(Runner::new(calls, sink, settings.max_gathered_bytes()));
    durable::admit(&mut runner, Writer::Stream(&*writer)).await?;
    let stream = RunningStream::new(stream, vec![request_id]);
    let running = stream::run(
        runner,
        writer,
        stream,
        lifecycle.clone(),
        settings.retry_interval,
    );
    lifecycle.calls.spawn(running);
    Ok(())
}

/// A client that has cancelled a call does not poll for it again.
pub(super) async fn end_if_adoptable(
    server: &Server,
    session: SessionId,
    stream: StreamId,
) -> Result<(), StoreError> {
    if let Some(journals) = server.store.journals()
        && let Some(adopted) = journals.adopt_stream(session, stream).await?
    {
        adopted
            .writer
            .append(Append::new(Vec::new(), Next::End))
            .await?;
    }
    Ok(())
}

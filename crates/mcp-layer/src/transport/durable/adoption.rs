//! Runs a call from the store again, with the request that polls for it.

use super::{
    Keeper, KeepsJournal, Writer,
    format::{self, CALL, Description, ENTRY, REPLY, RETRY, RUNS, Runs, SENT, Sending},
};
use crate::{
    CallId, ProtocolError,
    call::{Calls, EntryId, Halt, LogCounts, Phase, Record, Runner},
    message::{self, Incoming, Payload, Request},
    server::Server,
    store::{JournalChanges, StoreError},
    transport::{Exchange, Refusal, exchange::Peer},
    util::json,
};
use axum::BoxError;
use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, header};
use serde::de::DeserializeOwned;
use std::{collections::BTreeMap, future::poll_fn, task::Poll, time::Duration};
use tokio::time::timeout;

/// How long the adopting request waits for a refusal in each phase.
const WAITS: [(Phase, Duration); 2] = [
    (Phase::Admitting, Duration::from_secs(10)),
    (Phase::InRoute, Duration::from_secs(1)),
];
/// A writer waits for as long as its store is away or full, and a request must not.
const SAVE_TIMEOUT: Duration = Duration::from_secs(3);

type Journal = BTreeMap<String, Bytes>;

/// A call that this process has taken from the store, and has yet to start.
pub(in crate::transport) struct Orphan {
    pub(in crate::transport) request: Request,
    pub(in crate::transport) call_id: CallId,
    tenant: Option<String>,
    record: Record,
    logs: LogCounts,
    keeper: Box<Keeper>,
    bytes: usize,
}

pub(in crate::transport) enum NotAdopted {
    /// It stays adoptable.
    Refused(Refusal),
    /// It ends with this error.
    Failed(ProtocolError),
}

impl From<Refusal> for NotAdopted {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

fn starting_with<'a>(
    journal: &'a Journal,
    start: &str,
) -> impl Iterator<Item = (String, &'a Bytes)> {
    (journal.iter()).filter_map(move |(key, json)| Some((key.strip_prefix(start)?.into(), json)))
}

fn or_default<T: DeserializeOwned + Default>(
    journal: &Journal,
    key: &str,
) -> serde_json::Result<T> {
    (journal.get(key)).map_or_else(|| Ok(T::default()), |json| serde_json::from_slice(json))
}

async fn save_promptly(writer: Writer<'_>, changes: JournalChanges) -> Result<(), StoreError> {
    let saved = timeout(SAVE_TIMEOUT, writer.save(changes)).await;
    saved.unwrap_or_else(|_| {
        Err(StoreError::Unavailable(
            "a journal was not saved in time".into(),
        ))
    })
}

impl Orphan {
    /// `length` is how many events its stream has. A journal that this version cannot read is left
    /// for a newer one.
    pub(in crate::transport) fn read(
        server: &Server,
        journal: &Journal,
        length: u64,
    ) -> Result<Self, Refusal> {
        Self::decode(server, journal, length).map_err(|fault| {
            let message = "this replica cannot read the call's journal";
            Refusal::new(StatusCode::SERVICE_UNAVAILABLE, message).with_source(fault)
        })
    }

    fn decode(server: &Server, journal: &Journal, length: u64) -> Result<Self, BoxError> {
        let description: Description<'_> = serde_json::from_slice(journal.get(CALL).ok_or(CALL)?)?;
        if description.version != format::VERSION {
            return Err(format!("its format is version {}", description.version).into());
        }
        let message = Bytes::copy_from_slice(description.request.get().as_bytes());
        let Ok(Payload::One(Incoming::Request(request))) =
            message::parse(&message, server.settings.messages)
        else {
            return Err("its request is not valid".into());
        };
        let entries = starting_with(journal, ENTRY).map(|(id, json)| (EntryId(id), &json[..]));
        let mut record = Record::of_entries(entries)?;

        let (mut sent, effects): Sending = or_default(journal, SENT)?;
        let stored = effects.into_iter().filter(|(at, _)| *at <= length);
        stored.for_each(|(_, effect)| sent.add(effect));
        sent.logs_inside.retain(|id, _| !record.is_settled(id));
        sent.questions.retain(|id, _| !record.is_settled(id));
        record.set_emitted(sent.logs, sent.progress);

        let mut logs = LogCounts {
            inside: sent.logs_inside.clone(),
            ..LogCounts::default()
        };
        for (id, json) in starting_with(journal, RETRY) {
            logs.at_retry
                .insert(EntryId(id), serde_json::from_slice(json)?);
        }

        let mut keeper = Keeper::of(server, None);
        let Runs { deaths, has_left } = or_default(journal, RUNS)?;
        keeper.deaths = deaths.saturating_add(u32::from(!has_left));
        (keeper.sent, keeper.length) = (sent, length);
        for (label, json) in starting_with(journal, REPLY) {
            keeper.replies.insert(label, format::decode_reply(json)?);
        }
        Ok(Self {
            request,
            call_id: description.call_id,
            tenant: description.tenant,
            record,
            logs,
            keeper,
            bytes: journal
                .iter()
                .map(|(key, json)| key.len() + json.len())
                .sum(),
        })
    }

    /// Checks the request as a new call's would be, and counts this run. Nothing has been polled.
    pub(in crate::transport) async fn start(
        self,
        exchange: &mut Exchange,
        writer: Writer<'_>,
        peer: Peer,
    ) -> Result<(Calls, Box<Keeper>), NotAdopted> {
        let Self {
            request,
            tenant,
            record,
            logs,
            keeper,
            bytes,
            ..
        } = self;
        let name = request.params.name.as_deref().unwrap_or_default();
        let fail = |cause: String| {
            tracing::warn!(tool = json::clip(name), cause, "failed a durable MCP call");
            NotAdopted::Failed(ProtocolError::cut_short(cause))
        };
        let server = &exchange.server;
        if keeper.deaths > server.settings.max_adoptions {
            let deaths = keeper.deaths;
            return Err(fail(format!(
                "the process that ran this call has died {deaths} times (McpLayer::max_adoptions)"
            )));
        }
        let offer = exchange.offer(&request, || Ok(peer.clone())).await?;
        let is_of_same_tenant = tenant.as_deref() == offer.tenant().map(|it| &**it.key());
        if tenant.is_some() && !is_of_same_tenant {
            let fault = "the call belongs to another tenant than this request";
            return Err(Refusal::new(StatusCode::FORBIDDEN, fault).into());
        }
        if !(is_of_same_tenant && offer.has_tool(name)) {
            let name = json::quote(name);
            return Err(fail(format!(
                "the call cannot go on: its tool {name} is gone"
            )));
        }
        // The tool is there, so it is hidden from this caller.
        let target = (exchange.resolve(&offer, &request, peer.version))
            .map_err(|error| Refusal::new(StatusCode::FORBIDDEN, error.message()))?;
        exchange.require(target.needs())?;
        let admission = exchange.admit(1, bytes)?;
        // Positions that the last run did not reach will now be those of other messages.
        let mut changes = keeper.runs(false);
        changes.extend([format::sending(&keeper.sent, &[])]);
        match save_promptly(writer, changes).await {
            Err(StoreError::Full(limit)) => return Err(fail(limit.to_string())),
            saved => saved.map_err(Refusal::from)?,
        }

        // To its layers and extractors, a call is a POST of JSON.
        exchange.parts.method = Method::POST;
        let json = const { HeaderValue::from_static("application/json") };
        exchange.parts.headers.insert(header::CONTENT_TYPE, json);
        let observation = exchange.observe(&request, peer.version, peer.session);
        let mut call = exchange.call(request, target, peer, observation, true);
        call.go_on_from(record);
        call.with_journal(|journal| journal.make_durable_after(logs));
        Ok((Calls::new(vec![call], Some(admission)), keeper))
    }
}

/// Runs an adopted call until its layers and extractors have let it through. If they refuse, the
/// call is left for another request.
pub(in crate::transport) async fn admit<S: KeepsJournal>(
    runner: &mut Runner<S>,
    writer: Writer<'_>,
) -> Result<(), Refusal> {
    for (phase, wait) in WAITS {
        let passed = poll_fn(|cx| {
            let output = runner.poll_output(cx)?;
            let is_in_phase = runner.calls().iter().any(|call| call.phase() == phase);
            if output.is_pending() && is_in_phase {
                return Poll::Pending;
            }
            Poll::Ready(Ok(()))
        });
        if let Ok(Err(Halt::Store(error))) = timeout(wait, passed).await {
            return Err(error.into());
        }
    }
    let Some(keeper) = runner.sink().keeper() else {
        return Ok(());
    };
    keeper.end_admission();
    let Some(rejection) = keeper.rejection.take() else {
        return Ok(());
    };
    save_promptly(writer, keeper.runs(true)).await?;
    Err(Refusal::rejected(*rejection))
}

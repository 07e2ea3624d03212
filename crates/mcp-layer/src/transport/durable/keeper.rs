use super::{
    Writes,
    format::{self, CALL, Description, ENTRY, Effect, REPLY, RETRY, RUNS, Runs, Sent},
};
use crate::{
    call::{Answer, Ask, Call, Calls, Course, EntryId, Outcome, Rejection, Save, Sink},
    server::Server,
    store::JournalChanges,
    util::json,
};
use bytes::Bytes;
use futures_util::FutureExt;
use http::StatusCode;
use serde_json::value::RawValue;
use std::{collections::BTreeMap, mem, pin::Pin, task::Context};
use tokio::sync::oneshot;
use tokio_util::sync::WaitForCancellationFutureOwned;

pub(in crate::transport) trait KeepsJournal: Sink {
    /// `None` unless its call is durable.
    fn keeper(&mut self) -> Option<&mut Keeper>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The store does not know of the call yet.
    New,
    /// The request that adopts it waits to see whether its guards let it through.
    Admitting,
    Running,
    /// The server is stopping, and a step still runs.
    Leaving,
    Left,
}

/// Keeps the journal of one run of a durable call.
pub(in crate::transport) struct Keeper {
    stage: Stage,
    /// The call's message, until it is stored.
    request: Option<Bytes>,
    is_adopted: bool,
    pub(super) deaths: u32,
    pub(super) sent: Sent,
    /// Of the messages that the sink has gathered.
    effects: Vec<(u64, Effect)>,
    /// How many events the stream has without those.
    pub(super) length: u64,
    /// By label, until the handler has stored them as its own.
    pub(super) replies: BTreeMap<String, Answer>,
    changes: JournalChanges,
    settled: Vec<EntryId>,
    waiting: Vec<oneshot::Sender<()>>,
    /// Asking for another signal lets the store forget the last, so that waits for this.
    reply_stored: Option<oneshot::Receiver<()>>,
    pub(super) rejection: Option<Box<Rejection>>,
    draining: Pin<Box<WaitForCancellationFutureOwned>>,
}

impl Keeper {
    /// For the first run of a call, which is durable from here on.
    pub(in crate::transport) fn new(server: &Server, call: &Call, request: Bytes) -> Box<Self> {
        call.with_journal(|journal| journal.make_durable());
        Self::of(server, Some(request))
    }

    /// With no request, it is for a call that is in the store.
    pub(super) fn of(server: &Server, request: Option<Bytes>) -> Box<Self> {
        Box::new(Self {
            stage: request.as_ref().map_or(Stage::Admitting, |_| Stage::New),
            is_adopted: request.is_none(),
            request,
            deaths: 0,
            sent: Sent::default(),
            effects: Vec::new(),
            length: 0,
            replies: BTreeMap::new(),
            changes: JournalChanges::new(),
            settled: Vec::new(),
            waiting: Vec::new(),
            reply_stored: None,
            rejection: None,
            draining: Box::pin(server.lifecycle.draining.clone().cancelled_owned()),
        })
    }

    /// The first journal of a new call. It is saved before the client hears of the call.
    pub(in crate::transport) fn begin(&mut self, call: &Call, is_task: bool) -> JournalChanges {
        // A stream has yet to get what its finished steps emitted. A task keeps none of that.
        let mut changes = JournalChanges::new();
        if is_task {
            self.take_entries(call, u64::MAX);
            changes = mem::take(&mut self.changes);
        }
        let request = self.request.take().unwrap_or_default();
        let description = call.call_id().map(|call_id| Description {
            version: format::VERSION,
            call_id,
            tenant: call.tenant().map(Into::into),
            request: serde_json::from_slice(&request).unwrap_or(RawValue::NULL),
        });
        changes.insert(CALL.into(), description.as_ref().map(json::to_bytes));
        self.stage = Stage::Running;
        changes
    }

    pub(super) fn end_admission(&mut self) {
        if self.stage == Stage::Admitting {
            self.stage = Stage::Running;
        }
    }

    /// `gathered` is how many messages the sink has, with the one that has this effect.
    pub(in crate::transport) fn note(&mut self, effect: Effect, gathered: usize) {
        self.effects.push((self.length + gathered as u64, effect));
    }

    /// How many questions the client has been asked.
    pub(in crate::transport) fn asked(&self) -> u64 {
        self.sent.asked
    }

    /// The label of a question that an earlier run has asked, and its reply if that has come.
    pub(in crate::transport) fn recall(&self, ask: &Ask) -> Option<(String, Option<Answer>)> {
        let label = self.sent.questions.get(&ask.place.as_ref()?.1)?;
        Some((label.clone(), self.replies.get(label).cloned()))
    }

    pub(in crate::transport) fn is_open(&self, label: &str) -> bool {
        self.sent.questions.values().any(|it| it == label) && !self.replies.contains_key(label)
    }

    /// The client will not send a reply again, so it is stored whether or not the handler waits.
    pub(in crate::transport) fn keep_reply(&mut self, label: &str, answer: &Answer) {
        if self.is_open(label) {
            let (stored, is_stored) = oneshot::channel();
            (self.changes).insert(
                format!("{REPLY}{label}"),
                Some(format::encode_reply(answer)),
            );
            self.replies.insert(label.to_owned(), answer.clone());
            self.waiting.push(stored);
            self.reply_stored = Some(is_stored);
        }
    }

    pub(in crate::transport) fn save(&mut self, call: &Call, Save { revision, done }: Save) {
        self.take_entries(call, revision);
        self.waiting.push(done);
    }

    fn take_entries(&mut self, call: &Call, revision: u64) {
        let changes = call.with_journal(|journal| journal.take_unsaved(revision));
        for change in changes.into_iter().flatten() {
            (self.changes).insert(format!("{ENTRY}{}", change.id.0), change.json);
            if let Some(logs) = change.logs_at_retry {
                (self.changes).insert(
                    format!("{RETRY}{}", change.id.0),
                    Some(json::to_bytes(&logs)),
                );
            }
            self.settled.extend(change.is_settled.then_some(change.id));
        }
    }

    /// Whether something waits for its writes.
    pub(in crate::transport) fn has_writes(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Notices a shutdown. Says whether the sink may ask for a signal.
    pub(in crate::transport) fn poll(&mut self, calls: &Calls, cx: &mut Context<'_>) -> bool {
        if self.stage == Stage::Running && self.draining.poll_unpin(cx).is_ready() {
            self.stage = Stage::Leaving;
            for call in calls.iter() {
                call.with_journal(|journal| journal.set_course(Course::Leaving));
            }
        }
        self.reply_stored
            .take_if(|stored| stored.poll_unpin(cx).is_ready());
        self.reply_stored.is_none() && self.stage != Stage::Admitting
    }

    /// The handler is waiting. It is dropped if the server is stopping and no step runs.
    pub(in crate::transport) fn idle(&mut self, calls: &mut Calls) {
        if self.stage == Stage::Leaving
            && let Some(call) = calls.only()
            && call.with_journal(|journal| journal.runs_a_step()) == Some(false)
        {
            self.take_entries(call, u64::MAX);
            call.leave();
            calls.clear();
            self.leave(true);
        }
    }

    /// Takes an outcome that is not the call's own, and says whether it did.
    pub(in crate::transport) fn intercept(&mut self, outcome: &mut Outcome) -> bool {
        // No other request would make these arguments valid.
        let is_of_request = |it: &mut Box<Rejection>| it.status != StatusCode::UNPROCESSABLE_ENTITY;
        self.rejection = (outcome.rejection).take_if(|it| self.is_adopted && is_of_request(it));
        if outcome.is_void || self.rejection.is_some() {
            // A refusal that no request hears counts as a death, so that it cannot recur for ever.
            self.leave(outcome.is_void || self.stage == Stage::Admitting);
        }
        self.stage == Stage::Left
    }

    fn leave(&mut self, is_orderly: bool) {
        self.stage = Stage::Left;
        self.changes.extend(self.runs(is_orderly));
    }

    pub(super) fn runs(&self, has_left: bool) -> JournalChanges {
        let deaths = self.deaths;
        [(
            RUNS.into(),
            Some(json::to_bytes(&Runs { deaths, has_left })),
        )]
        .into()
    }

    /// The writes for an output of this many messages.
    pub(in crate::transport) fn take(&mut self, messages: usize, calls: &Calls) -> Writes {
        let mut writes = Writes {
            waiting: mem::take(&mut self.waiting),
            leaves: self.stage == Stage::Left,
            is_last: calls.is_empty(),
            ..Writes::default()
        };
        if !self.effects.is_empty() {
            writes
                .before
                .extend([format::sending(&self.sent, &self.effects)]);
        }
        self.length += messages as u64;
        (self.effects.drain(..)).for_each(|(_, effect)| self.sent.add(effect));
        for id in self.settled.drain(..) {
            self.sent.logs_inside.remove(&id);
            if let Some(label) = self.sent.questions.remove(&id) {
                self.replies.remove(&label);
                self.changes.insert(format!("{REPLY}{label}"), None);
            }
        }
        // The journal of a call that has ended is gone.
        if writes.leaves || !calls.is_empty() {
            writes.after = mem::take(&mut self.changes);
        }
        writes
    }
}

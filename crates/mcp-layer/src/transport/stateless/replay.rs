//! Asking with no server memory: the handler runs from the top in each round, and its earlier
//! answers come back from the client, sealed in `requestState`.

use super::state::{Binding, SealedState};
use crate::{
    CallId, ProtocolError,
    call::{Ask, LooseAnswer, Record},
    message::{Params, Reply, Request},
    routing::Target,
    server::Server,
    store::TaskRecord,
    transport::Exchange,
    util::{clock, json},
};
use axum::extract::OriginalUri;
use bytes::Bytes;
use serde_json::value::RawValue;
use std::collections::BTreeMap;

pub(super) struct Replay {
    binding: Binding,
    /// Whether this round depends on the client's answers.
    is_retry: bool,
    call_id: Option<CallId>,
    record: Option<Box<Record>>,
    /// The expiry of a state that came back with no answer.
    kept_expiry: Option<u64>,
    open: Vec<Ask>,
}

pub(super) fn input_responses(
    params: &Params,
) -> Result<BTreeMap<String, Box<RawValue>>, ProtocolError> {
    let parse = |json: &Bytes| {
        if !json::is_object(json) {
            return Err(ProtocolError::invalid_params(
                "`inputResponses` must be an object",
            ));
        }
        json::parse_sparse(json).map_err(|fault| {
            ProtocolError::invalid_params(format!("`inputResponses` is invalid: {fault}"))
        })
    };
    params
        .input_responses
        .as_ref()
        .map_or_else(|| Ok(BTreeMap::new()), parse)
}

impl Replay {
    pub(super) fn start(
        exchange: &Exchange,
        request: &Request,
        target: &Target,
    ) -> Result<Self, ProtocolError> {
        let params = &request.params;
        let original = exchange.parts.extensions.get::<OriginalUri>();
        let mut replay = Self {
            binding: Binding {
                uri: original.map_or(&exchange.parts.uri, |uri| &uri.0).clone(),
                owner: exchange.owner.clone(),
                method: request.known_method().unwrap_or_default(),
                name: params.name.clone(),
                arguments: params.arguments.clone(),
                tenant: target.tenant().cloned(),
            },
            is_retry: target.may_ask()
                && (params.request_state.is_some() || params.input_responses.is_some()),
            call_id: None,
            record: None,
            kept_expiry: None,
            open: Vec::new(),
        };
        if !replay.is_retry {
            return Ok(replay);
        }

        let state = (params.request_state.as_ref())
            .map(|sealed| SealedState::open(exchange, sealed, &replay.binding))
            .transpose()?;
        let answers = input_responses(params)?;
        let record = if let Some(state) = state {
            replay.go_on_from(state, answers)
        } else {
            let mut record = Record::default();
            for (key, answer) in answers {
                let question = None;
                record.add_loose(key, LooseAnswer { question, answer });
            }
            record
        };
        replay.record = Some(Box::new(record));
        Ok(replay)
    }

    /// The state's record, with the answers to what it asked. Other answers are ignored.
    fn go_on_from(
        &mut self,
        mut state: SealedState,
        answers: BTreeMap<String, Box<RawValue>>,
    ) -> Record {
        self.call_id = Some(state.call_id);
        self.kept_expiry = Some(state.expires_at);
        let mut by_entry = Vec::new();
        for (key, answer) in answers {
            if let Some(id) = state.asked.remove(&key) {
                by_entry.push((id, answer));
            } else if let question @ Some(_) = state.asked_digests.remove(&key) {
                state
                    .journal
                    .add_loose(key, LooseAnswer { question, answer });
            } else {
                continue;
            }
            self.kept_expiry = None;
        }
        state.journal.add_answers(by_entry);
        state.journal
    }

    pub(super) fn call_id(&self) -> Option<CallId> {
        self.call_id
    }

    pub(super) fn take_record(&mut self) -> Option<Record> {
        self.record.take().map(|record| *record)
    }

    pub(super) fn is_retry(&self) -> bool {
        self.is_retry
    }

    pub(super) fn task_owner(&self) -> Option<String> {
        let Binding { owner, tenant, .. } = &self.binding;
        match tenant {
            Some(tenant) => Some(TaskRecord::owner_in_tenant(owner.as_deref(), tenant.key())),
            None => owner.clone(),
        }
    }

    /// Keeps a question for the end of the round.
    pub(super) fn ask(&mut self, ask: Box<Ask>) {
        self.open.push(*ask);
    }

    pub(super) fn has_open_questions(&mut self) -> bool {
        self.open.retain(|ask| !ask.answer.is_closed());
        !self.open.is_empty()
    }

    pub(super) fn take_open_asks(&mut self) -> impl Iterator<Item = Box<Ask>> {
        self.open.drain(..).map(Box::new)
    }

    /// The `input_required` result that ends this round.
    pub(super) fn suspend(
        &mut self,
        server: &Server,
        call_id: CallId,
        record: Record,
    ) -> Result<Reply, ProtocolError> {
        if record.has_unused_answer() {
            tracing::warn!(
                "a question was answered, but the handler now asks another; compute what its questions and their order depend on inside `RequestContext::once`"
            );
        }
        let (mut questions, mut asked) = (BTreeMap::new(), BTreeMap::new());
        for ask in &self.open {
            if let Some((key, id)) = &ask.place {
                questions.insert(key, &ask.question);
                asked.insert(key.clone(), id.clone());
            }
        }
        let new_expiry = || clock::unix_millis() + clock::millis(server.settings.ask_timeout);
        let state = SealedState {
            call_id,
            expires_at: self.kept_expiry.unwrap_or_else(new_expiry),
            owner: self.binding.owner.clone(),
            binding: self.binding.digest(),
            journal: record,
            asked,
            asked_digests: BTreeMap::new(),
        };
        Ok(Reply::default()
            .member("inputRequests", &questions)
            .member("requestState", &state.seal(server)?))
    }
}

//! Asking with no server memory: the handler runs from the top in each round, and its earlier
//! answers come back from the client, sealed in `requestState`.

use super::{keys::Keys, seal::Sealer};
use crate::{
    CallId, ProtocolError,
    call::{Ask, Journal},
    message::{Params, Reply, Request},
    protocol::InputRequest,
    server::Server,
    transport::Exchange,
    util::{clock, json},
};
use axum::extract::OriginalUri;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use http::Uri;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json, value::RawValue};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;

/// What is sealed. Its JSON is a stored format.
#[derive(Serialize, Deserialize)]
struct SealedState {
    call_id: CallId,
    /// In milliseconds since 1970.
    expires_at: u64,
    /// Another caller cannot tell the state from one that was made up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    owner: Option<String>,
    /// The digest of the [`Binding`].
    binding: String,
    #[serde(rename = "memo")]
    journal: Journal,
    answers: BTreeMap<String, Recorded>,
    /// The digests of the questions that the client is being asked.
    open: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
struct Recorded {
    /// The digest of the question. `None` for an answer that came with no state.
    question: Option<String>,
    answer: Box<RawValue>,
}

/// The one request that a state is good for.
struct Binding {
    uri: Uri,
    owner: Option<String>,
    method: &'static str,
    name: Option<String>,
    arguments: Option<Bytes>,
}

pub(super) struct Replay {
    binding: Binding,
    /// Whether this round depends on the client's answers.
    is_retry: bool,
    earlier: Option<(CallId, Option<Box<Journal>>)>,
    keys: Keys,
    unused: BTreeMap<String, Recorded>,
    used: BTreeMap<String, Recorded>,
    open: Vec<(String, Box<Ask>)>,
}

fn digest(value: &Value) -> String {
    let mut canonical = Vec::new();
    json::canonical(value, &mut canonical);
    BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(canonical))
}

fn question_digest(question: &InputRequest) -> String {
    digest(&json::to_value(question))
}

impl Binding {
    fn digest(&self) -> String {
        // Arguments that are not a `Value`, such as a number out of range, are bound by their text.
        let by_value = |raw: &Bytes| {
            serde_json::from_slice(raw).unwrap_or_else(|_| json!([String::from_utf8_lossy(raw)]))
        };
        let arguments = self.arguments.as_ref().map_or_else(|| json!({}), by_value);
        digest(&json!([
            self.uri.path().trim_end_matches('/'),
            self.owner,
            self.method,
            self.name,
            arguments
        ]))
    }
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
        may_ask: bool,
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
            },
            is_retry: may_ask
                && (params.request_state.is_some() || params.input_responses.is_some()),
            earlier: None,
            keys: Keys::default(),
            unused: BTreeMap::new(),
            used: BTreeMap::new(),
            open: Vec::new(),
        };
        if !replay.is_retry {
            return Ok(replay);
        }

        let mut open = None;
        if let Some(sealed) = &params.request_state {
            let state = replay.unseal(&exchange.server, sealed)?;
            replay.earlier = Some((state.call_id, Some(Box::new(state.journal))));
            replay.unused = state.answers;
            open = Some(state.open);
        }
        for (key, answer) in input_responses(params)? {
            let question = open.as_mut().map(|open| open.remove(&key));
            // With a state, only what it asked can be answered.
            if question != Some(None) {
                replay.unused.insert(
                    key,
                    Recorded {
                        question: question.flatten(),
                        answer,
                    },
                );
            }
        }
        Ok(replay)
    }

    fn unseal(&self, server: &Server, sealed: &Bytes) -> Result<SealedState, ProtocolError> {
        let invalid =
            |fault: &str| ProtocolError::invalid_params(format!("`requestState` {fault}"));
        let sealed: String =
            serde_json::from_slice(sealed).map_err(|_| invalid("must be a string"))?;
        let limit = server.settings.max_state_size;
        if sealed.len() > limit {
            return Err(invalid(&format!(
                "is longer than {limit} bytes (McpLayer::max_state_size)"
            )));
        }
        let state = (Sealer::of(server).open(&sealed))
            .and_then(|state| serde_json::from_slice::<SealedState>(&state).ok())
            .filter(|state| state.owner == self.owner());
        let Some(state) = state else {
            return Err(invalid(
                "does not open: it was altered, or sealed for another caller or with another key; replicas and restarts need a shared key (McpLayer::state_key)",
            ));
        };
        if state.binding != self.binding.digest() {
            return Err(invalid(
                "belongs to another call: the path, method, name and arguments must stay the same",
            ));
        }
        if clock::unix_millis() >= state.expires_at {
            return Err(invalid(
                "has expired; start the call again (McpLayer::ask_timeout)",
            ));
        }
        Ok(state)
    }

    pub(super) fn call_id(&self) -> Option<CallId> {
        Some(self.earlier.as_ref()?.0)
    }

    pub(super) fn take_journal(&mut self) -> Option<Journal> {
        self.earlier.as_mut()?.1.take().map(|journal| *journal)
    }

    pub(super) fn is_retry(&self) -> bool {
        self.is_retry
    }

    pub(super) fn owner(&self) -> Option<String> {
        self.binding.owner.clone()
    }

    /// Answers an ask from the record, or keeps it for the client.
    pub(super) fn ask(&mut self, ask: Box<Ask>) {
        let key = self.keys.assign(ask.key.as_deref());
        let question = Some(question_digest(&ask.question));
        let fits_own = self
            .unused
            .get(&key)
            .is_some_and(|recorded| recorded.question.is_none() || recorded.question == question);
        // The branches of a `join!` need not come to their asks in the same order in every round.
        let elsewhere = || {
            self.unused
                .iter()
                .find(|(_, recorded)| ask.key.is_none() && recorded.question == question)
                .map(|(key, _)| key.clone())
        };
        let found = if fits_own {
            Some(key.clone())
        } else {
            elsewhere()
        };
        match found.and_then(|found| self.unused.remove(&found)) {
            Some(Recorded { answer, .. }) => {
                ask.answer
                    .send(Ok(Bytes::copy_from_slice(answer.get().as_bytes())))
                    .ok();
                self.used.insert(key, Recorded { question, answer });
            }
            None => self.open.push((key, ask)),
        }
    }

    pub(super) fn has_open_questions(&mut self) -> bool {
        self.open.retain(|(_, ask)| !ask.answer.is_closed());
        !self.open.is_empty()
    }

    pub(super) fn take_open_asks(&mut self) -> impl Iterator<Item = Box<Ask>> {
        self.open.drain(..).map(|(_, ask)| ask)
    }

    /// The `input_required` result that ends this round.
    pub(super) fn suspend(
        &mut self,
        server: &Server,
        call_id: CallId,
        journal: Journal,
    ) -> Result<Reply, ProtocolError> {
        let questions: BTreeMap<&String, &InputRequest> = self
            .open
            .iter()
            .map(|(key, ask)| (key, &ask.question))
            .collect();
        let mut answers = std::mem::take(&mut self.used);
        for (key, recorded) in std::mem::take(&mut self.unused) {
            if questions.contains_key(&key) {
                tracing::warn!(
                    key,
                    "a question has changed since it was answered, so it is asked again; compute what it depends on inside `RequestContext::once`"
                );
            } else if recorded.question.is_some() {
                answers.entry(key).or_insert(recorded);
            }
        }
        let state = SealedState {
            call_id,
            expires_at: clock::unix_millis() + clock::millis(server.settings.ask_timeout),
            owner: self.owner(),
            binding: self.binding.digest(),
            journal,
            answers,
            open: questions
                .iter()
                .map(|(key, question)| ((*key).clone(), question_digest(question)))
                .collect(),
        };

        let limit = server.settings.max_state_size;
        let sealed = Sealer::of(server).seal(&json::to_bytes(&state)).filter(|sealed| sealed.len() <= limit).ok_or_else(|| {
            let message = format!("the answers and `once` values of this call are longer than {limit} bytes (McpLayer::max_state_size)");
            tracing::warn!(cause = message, "could not suspend an MCP call");
            ProtocolError::internal(message)
        })?;
        Ok(Reply::default()
            .member("inputRequests", &questions)
            .member("requestState", &sealed))
    }
}

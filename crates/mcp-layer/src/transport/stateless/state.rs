//! What `requestState` holds. Its JSON is a stored format.

use super::seal::{Format, Sealer};
use crate::{
    CallId, ProtocolError, Tenant,
    call::{EntryId, LooseAnswer, Record, RecordV1},
    server::Server,
    transport::Exchange,
    util::{clock, json},
};
use bytes::Bytes;
use http::Uri;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;

#[derive(Serialize, Deserialize)]
pub(super) struct SealedState {
    pub(super) call_id: CallId,
    /// In milliseconds since 1970.
    pub(super) expires_at: u64,
    /// Another caller cannot tell the state from one that was made up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) owner: Option<String>,
    /// The digest of the [`Binding`].
    pub(super) binding: String,
    pub(super) journal: Record,
    /// The questions that the client is being asked, by key.
    pub(super) asked: BTreeMap<String, EntryId>,
    /// The same in format 1, which has only their digests.
    #[serde(skip)]
    pub(super) asked_digests: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct StateV1 {
    call_id: CallId,
    expires_at: u64,
    owner: Option<String>,
    binding: String,
    memo: RecordV1,
    answers: BTreeMap<String, LooseAnswer>,
    open: BTreeMap<String, String>,
}

impl From<StateV1> for SealedState {
    fn from(old: StateV1) -> Self {
        let mut journal = Record::from(old.memo);
        for (key, answer) in old.answers {
            journal.add_loose(key, answer);
        }
        Self {
            call_id: old.call_id,
            expires_at: old.expires_at,
            owner: old.owner,
            binding: old.binding,
            journal,
            asked: BTreeMap::new(),
            asked_digests: old.open,
        }
    }
}

/// The one request that a state is good for.
pub(super) struct Binding {
    pub(super) uri: Uri,
    pub(super) owner: Option<String>,
    pub(super) method: &'static str,
    pub(super) name: Option<String>,
    pub(super) arguments: Option<Bytes>,
    pub(super) tenant: Option<Tenant>,
}

impl Binding {
    pub(super) fn digest(&self) -> String {
        self.digest_for(self.owner.as_deref())
    }

    fn digest_for(&self, owner: Option<&str>) -> String {
        // Arguments that are not a `Value`, such as a number out of range, are bound by their text.
        let by_value = |raw: &Bytes| {
            serde_json::from_slice(raw).unwrap_or_else(|_| json!([String::from_utf8_lossy(raw)]))
        };
        let arguments = self.arguments.as_ref().map_or_else(|| json!({}), by_value);
        let path = self.uri.path().trim_end_matches('/');
        let request = json!([path, owner, self.method, self.name, arguments]);
        json::digest(&match &self.tenant {
            Some(tenant) => json!([tenant.name(), request]),
            None => request,
        })
    }
}

impl SealedState {
    pub(super) fn open(
        exchange: &Exchange,
        sealed: &Bytes,
        binding: &Binding,
    ) -> Result<Self, ProtocolError> {
        let invalid =
            |fault: &str| ProtocolError::invalid_params(format!("`requestState` {fault}"));
        let sealed: String =
            serde_json::from_slice(sealed).map_err(|_| invalid("must be a string"))?;
        let server = &exchange.server;
        let limit = server.settings.max_state_size;
        if sealed.len() > limit {
            return Err(invalid(&format!(
                "is longer than {limit} bytes (McpLayer::max_state_size)"
            )));
        }
        let state = (Sealer::of(server).open(&sealed))
            .and_then(|(format, json)| Self::parse(format, &json).ok())
            .filter(|state| exchange.may_use(state.owner.as_deref()));
        let Some(state) = state else {
            return Err(invalid(
                "does not open: it was altered, or sealed for another caller or with another key; replicas and restarts need a shared key (McpLayer::state_key)",
            ));
        };
        if state.binding != binding.digest_for(state.owner.as_deref()) {
            return Err(invalid(
                "belongs to another call: the path, tenant, method, name and arguments must stay the same",
            ));
        }
        if clock::unix_millis() >= state.expires_at {
            return Err(invalid(
                "has expired; start the call again (McpLayer::ask_timeout)",
            ));
        }
        Ok(state)
    }

    fn parse(format: Format, json: &[u8]) -> serde_json::Result<Self> {
        match format {
            Format::V1 => serde_json::from_slice::<StateV1>(json).map(Self::from),
            Format::V2 => serde_json::from_slice(json),
        }
    }

    pub(super) fn seal(&self, server: &Server) -> Result<String, ProtocolError> {
        let limit = server.settings.max_state_size;
        let sealed = Sealer::of(server).seal(&json::to_bytes(self));
        sealed.filter(|it| it.len() <= limit).ok_or_else(|| {
            let message = format!(
                "the answers and `once` values of this call are longer than {limit} bytes (McpLayer::max_state_size)"
            );
            tracing::warn!(cause = message, "could not suspend an MCP call");
            ProtocolError::internal(message)
        })
    }
}

use crate::{
    CallId, SessionId,
    message::WholeMeta,
    protocol::{ClientCapabilities, Implementation, Level, ProtocolVersion, RequestId},
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::{sync::OnceLock, time::Duration};

/// What a transport knows of a call before it starts.
pub(crate) struct CallInfo {
    pub(crate) version: ProtocolVersion,
    pub(crate) client: Client,
    pub(crate) session: Option<SessionId>,
    pub(crate) call_id: CallId,
    pub(crate) request_id: RequestId,
    pub(crate) method: &'static str,
    pub(crate) name: Option<String>,
    pub(crate) meta: WholeMeta,
    pub(crate) progress_token: Option<RequestId>,
    /// `None` if the client wants no log messages.
    pub(crate) log_level: Option<Level>,
    pub(crate) asking: Asking,
    pub(crate) converts_arguments: bool,
    pub(crate) max_answer_bytes: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Asking {
    Within(Duration),
    /// With the reason.
    Impossible(&'static str),
}

/// What a client says of itself. Sessions store it, so its JSON is a stored format.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Profile {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) info: Option<Implementation>,
    pub(crate) capabilities: ClientCapabilities,
}

/// A [`Profile`] that is parsed only if a handler looks at it.
#[derive(Default)]
pub(crate) struct Client {
    json: Bytes,
    profile: OnceLock<Box<Profile>>,
}

impl Client {
    pub(crate) fn stored(json: Bytes) -> Self {
        Self {
            json,
            profile: OnceLock::new(),
        }
    }

    pub(crate) fn known(profile: Box<Profile>) -> Self {
        Self {
            json: Bytes::new(),
            profile: profile.into(),
        }
    }

    pub(crate) fn profile(&self) -> &Profile {
        self.profile
            .get_or_init(|| serde_json::from_slice(&self.json).unwrap_or_default())
    }
}

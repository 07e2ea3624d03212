use crate::{
    CallId, ProtocolError, SessionId,
    message::WholeMeta,
    protocol::{ClientCapabilities, Implementation, Level, ProtocolVersion, RequestId},
    util::json,
};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::{
    borrow::Cow,
    sync::{Arc, OnceLock},
    time::Duration,
};

/// What a transport knows of a call before it starts.
pub(crate) struct CallInfo {
    pub(crate) version: ProtocolVersion,
    pub(crate) client: Client,
    pub(crate) session: Option<SessionId>,
    pub(crate) call_id: CallId,
    pub(crate) request_id: RequestId,
    pub(crate) method: Cow<'static, str>,
    pub(crate) name: Option<String>,
    /// The key of the tenant whose catalogue it was found with.
    pub(crate) tenant: Option<Arc<str>>,
    pub(crate) meta: WholeMeta,
    pub(crate) progress_token: Option<RequestId>,
    /// `None` if the client wants no log messages.
    pub(crate) log_level: Option<Level>,
    /// Whether the client takes messages ahead of the result.
    pub(crate) has_stream: bool,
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

impl Profile {
    /// Its JSON without icons, which may be whole images. It fails if that is longer than `limit`.
    pub(crate) fn shrink_to(&mut self, limit: usize) -> Result<Bytes, ProtocolError> {
        if let Some(info) = &mut self.info {
            info.icons = Vec::new();
        }
        Some(json::to_bytes(self))
            .filter(|json| json.len() <= limit)
            .ok_or_else(|| Self::too_long(limit))
    }

    pub(crate) fn too_long(limit: usize) -> ProtocolError {
        ProtocolError::invalid_params(format!(
            "the client's info and capabilities are longer than {limit} bytes (McpLayer::max_client_info_size)"
        ))
    }

    /// What a call is charged for parsing this part of a profile. A short one is not worth counting.
    pub(crate) fn parsed_bytes(json: &[u8]) -> usize {
        if json.len() > 256 {
            json::tree_bytes(json)
        } else {
            0
        }
    }
}

/// A [`Profile`] that is parsed only if a handler looks at it.
#[derive(Clone, Default)]
pub(crate) struct Client {
    json: Bytes,
    profile: OnceLock<Arc<Profile>>,
}

impl Client {
    pub(crate) fn stored(json: Bytes) -> Self {
        Self {
            json,
            profile: OnceLock::new(),
        }
    }

    pub(crate) fn known(profile: Arc<Profile>) -> Self {
        Self {
            json: Bytes::new(),
            profile: profile.into(),
        }
    }

    pub(crate) fn profile(&self) -> &Profile {
        self.profile
            .get_or_init(|| Arc::new(serde_json::from_slice(&self.json).unwrap_or_default()))
    }
}

use crate::{
    account::{Pool, Quota},
    auth::OAuth,
    message::MessageLimits,
    protocol::{Implementation, ProtocolVersion},
    store::Limits,
};
use std::{sync::Arc, time::Duration};

/// What the methods of [`McpLayer`](crate::McpLayer) set, under the same names.
#[derive(Debug, Clone)]
pub(crate) struct Settings {
    /// With no trailing slash, so empty for the root.
    pub(crate) path: String,
    /// Newest first.
    pub(crate) versions: Vec<ProtocolVersion>,
    pub(crate) sessions: bool,
    pub(crate) change_notices: bool,
    pub(crate) keep_streams_open_for: Option<ClientFilter>,
    pub(crate) origins: Vec<String>,
    pub(crate) any_origin: bool,
    pub(crate) hosts: Vec<String>,
    pub(crate) oauth: Option<OAuth>,
    pub(crate) state_keys: Vec<StateKey>,
    pub(crate) convert_arguments: bool,
    pub(crate) page_size: usize,
    pub(crate) max_body_size: usize,
    pub(crate) messages: MessageLimits,
    pub(crate) max_response_size: usize,
    pub(crate) max_state_size: usize,
    pub(crate) max_client_info_size: usize,
    pub(crate) max_listeners: usize,
    pub(crate) max_running_tasks: usize,
    pub(crate) max_adoptions: u32,
    pub(crate) max_task_result_size: usize,
    /// By default these two follow the settings that they must stay above.
    pub(crate) max_running_calls: Option<usize>,
    pub(crate) max_call_bytes: Option<usize>,
    pub(crate) session_response_hold: Duration,
    pub(crate) stateless_response_hold: Duration,
    pub(crate) retry_interval: Duration,
    pub(crate) heartbeat_interval: Duration,
    pub(crate) max_connection_age: Option<Duration>,
    pub(crate) ask_timeout: Duration,
    pub(crate) task_lifetime: Duration,
    pub(crate) task_poll_interval: Duration,
    pub(crate) shutdown_grace: Duration,
    pub(crate) limits: Limits,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            path: "/mcp".into(),
            versions: ProtocolVersion::ALL.iter().rev().copied().collect(),
            sessions: true,
            change_notices: true,
            keep_streams_open_for: None,
            origins: Vec::new(),
            any_origin: false,
            hosts: Vec::new(),
            oauth: None,
            state_keys: Vec::new(),
            convert_arguments: true,
            page_size: 1000,
            max_body_size: 4 << 20,
            messages: MessageLimits {
                max_json_depth: 128,
                max_batch_size: 100,
                max_id_length: 4 << 10,
            },
            max_response_size: 4 << 20,
            max_state_size: 1 << 20,
            max_client_info_size: 8 << 10,
            max_listeners: 65_536,
            max_running_tasks: 10_000,
            max_adoptions: 5,
            max_task_result_size: 16 << 20,
            max_running_calls: None,
            max_call_bytes: None,
            session_response_hold: Duration::from_millis(50),
            stateless_response_hold: Duration::from_secs(1),
            retry_interval: Duration::from_secs(1),
            heartbeat_interval: Duration::from_secs(15),
            max_connection_age: None,
            ask_timeout: Duration::from_secs(10 * 60),
            task_lifetime: Duration::from_secs(60 * 60),
            task_poll_interval: Duration::from_secs(1),
            shutdown_grace: Duration::from_secs(10),
            limits: Limits::default(),
        }
    }
}

impl Settings {
    pub(crate) fn quota(&self, pool: Pool) -> Quota {
        let limits = &self.limits;
        limits.quota(match pool {
            Pool::Calls => self.max_running_calls.unwrap_or_else(|| {
                let calls = limits.max_calls_per_session.saturating_mul(4);
                calls
                    .max(self.max_running_tasks.saturating_mul(2))
                    .max(32_768)
            }),
            Pool::CallBytes | Pool::ResponseBytes => self
                .max_call_bytes
                .unwrap_or_else(|| self.max_body_size.saturating_mul(64).max(256 << 20)),
            Pool::Tasks => self.max_running_tasks,
            Pool::TaskBytes => limits.max_task_bytes,
            Pool::Listeners => self.max_listeners,
            Pool::Sessions => limits.max_sessions,
            Pool::SubscriptionBytes => return limits.subscription_quota(),
            Pool::EventBytes | Pool::UnreadBytes => return limits.event_quota(),
        })
    }

    /// How many bytes of a call's output are passed on at once. It is a small part of a session's
    /// log, so that a response which is stored in one step is not evicted by the next.
    pub(crate) fn max_gathered_bytes(&self) -> usize {
        (self.limits.max_session_bytes / 16).clamp(4 << 10, 256 << 10)
    }

    /// The version that this text names, if it is served.
    pub(crate) fn served(&self, version: &str) -> Option<ProtocolVersion> {
        version.parse().ok().filter(|version| self.serves(*version))
    }

    pub(crate) fn serves(&self, version: ProtocolVersion) -> bool {
        self.versions.contains(&served_as(version))
    }

    pub(crate) fn set_versions(&mut self, wanted: &[ProtocolVersion]) {
        let all = ProtocolVersion::ALL.iter().rev().copied();
        self.versions = all
            .filter(|version| wanted.iter().any(|wanted| served_as(*wanted) == *version))
            .collect();
    }

    pub(crate) fn newest_session_version(&self) -> Option<ProtocolVersion> {
        self.versions
            .iter()
            .copied()
            .find(|version| !version.is_stateless())
    }
}

/// 2024-11-05 is never offered, since a client might take that for its HTTP+SSE transport.
fn served_as(version: ProtocolVersion) -> ProtocolVersion {
    version.max(ProtocolVersion::V2025_03_26)
}

/// Picks clients by their name and version.
#[derive(Clone)]
pub(crate) struct ClientFilter(pub(crate) Arc<dyn Fn(&Implementation) -> bool + Send + Sync>);

impl std::fmt::Debug for ClientFilter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ClientFilter(..)")
    }
}

/// The digest of a secret that seals `requestState`.
#[derive(Clone, Copy)]
pub(crate) struct StateKey(pub(crate) [u8; 32]);

impl std::fmt::Debug for StateKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("StateKey(..)")
    }
}

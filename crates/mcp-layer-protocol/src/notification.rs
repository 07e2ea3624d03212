use crate::{RequestId, method, number};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// How severe a log message is. More severe levels compare as greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// Detail for whoever is looking for a fault.
    Debug,
    /// Ordinary news.
    Info,
    /// Ordinary, but worth noticing.
    Notice,
    /// Something may be wrong.
    Warning,
    /// An operation failed.
    Error,
    /// A component failed.
    Critical,
    /// Someone must act now.
    Alert,
    /// Nothing works.
    Emergency,
}

/// The parameters of `notifications/message`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct LogMessage {
    /// How severe it is.
    pub level: Level,
    /// The part of the server that it comes from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub logger: Option<String>,
    /// The message: text, or any JSON.
    pub data: Value,
}

impl LogMessage {
    /// A message with no logger.
    pub fn new(level: Level, data: impl Into<Value>) -> Self {
        Self {
            level,
            logger: None,
            data: data.into(),
        }
    }
}

/// The parameters of `notifications/progress`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Progress {
    /// The token of the request that this is about.
    pub progress_token: RequestId,
    /// How much is done. It grows with every notification.
    #[serde(serialize_with = "number::shortest")]
    pub progress: f64,
    /// How much there is to do.
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        serialize_with = "number::shortest_optional"
    )]
    pub total: Option<f64>,
    /// What is going on, for people.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

impl Progress {
    /// Progress with no total or message.
    pub fn new(progress_token: RequestId, progress: f64) -> Self {
        Self {
            progress_token,
            progress,
            total: None,
            message: None,
        }
    }
}

/// Something that a server offers has changed.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Change {
    /// The list of tools.
    Tools,
    /// The list of prompts.
    Prompts,
    /// The list of resources.
    Resources,
    /// The contents of the resource with this URI.
    Resource(String),
}

impl Change {
    /// The method of the notification that announces this change.
    pub fn method(&self) -> &'static str {
        match self {
            Self::Tools => method::TOOLS_CHANGED,
            Self::Prompts => method::PROMPTS_CHANGED,
            Self::Resources => method::RESOURCES_CHANGED,
            Self::Resource(_) => method::RESOURCE_UPDATED,
        }
    }

    /// The `uri` parameter of the notification that announces this change. Only
    /// [`Change::Resource`] has a URI.
    pub fn uri(&self) -> Option<&str> {
        match self {
            Self::Resource(uri) => Some(uri),
            _ => None,
        }
    }

    /// The change that a notification announces, given its method and its `uri` parameter.
    pub fn from_notification(method: &str, uri: Option<&str>) -> Option<Self> {
        match method {
            method::TOOLS_CHANGED => Some(Self::Tools),
            method::PROMPTS_CHANGED => Some(Self::Prompts),
            method::RESOURCES_CHANGED => Some(Self::Resources),
            method::RESOURCE_UPDATED => Some(Self::Resource(uri?.to_owned())),
            _ => None,
        }
    }
}

/// What a `subscriptions/listen` stream carries.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SubscriptionFilter {
    /// [`Change::Tools`].
    #[serde(default, deserialize_with = "crate::null_as_default")]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub tools_list_changed: bool,
    /// [`Change::Prompts`].
    #[serde(default, deserialize_with = "crate::null_as_default")]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub prompts_list_changed: bool,
    /// [`Change::Resources`].
    #[serde(default, deserialize_with = "crate::null_as_default")]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub resources_list_changed: bool,
    /// [`Change::Resource`] for these URIs.
    #[serde(default, deserialize_with = "crate::null_as_default")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub resource_subscriptions: Vec<String>,
    /// The status of these tasks.
    #[serde(default, deserialize_with = "crate::null_as_default")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub task_ids: Vec<String>,
}

impl SubscriptionFilter {
    /// Whether a stream with this filter carries `change`.
    pub fn matches(&self, change: &Change) -> bool {
        match change {
            Change::Tools => self.tools_list_changed,
            Change::Prompts => self.prompts_list_changed,
            Change::Resources => self.resources_list_changed,
            Change::Resource(uri) => self.resource_subscriptions.contains(uri),
        }
    }
}

use mcp_layer::{SessionId, TaskId};
use std::fmt;

/// Keys that share a hash slot.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    Hub,
    Session(SessionId),
    Task(TaskId),
    #[cfg(feature = "oauth")]
    Grants(mcp_layer_oauth::store::RecordId),
}

impl Scope {
    /// What chooses the slot.
    pub(crate) fn tag(self) -> String {
        match self {
            Self::Hub => "hub".into(),
            Self::Session(id) => id.to_string(),
            Self::Task(id) => id.to_string(),
            #[cfg(feature = "oauth")]
            Self::Grants(id) => id.to_string(),
        }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        match text.strip_suffix('}')?.split_once('{')? {
            ("session:", id) => id.parse().ok().map(Self::Session),
            ("task:", id) => id.parse().ok().map(Self::Task),
            _ => None,
        }
    }
}

/// The start of its keys, after the namespace.
impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Hub => f.write_str("{hub}"),
            Self::Session(id) => write!(f, "session:{{{id}}}"),
            Self::Task(id) => write!(f, "task:{{{id}}}"),
            #[cfg(feature = "oauth")]
            Self::Grants(id) => write!(f, "grants:{{{id}}}"),
        }
    }
}

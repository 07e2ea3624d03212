use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

/// A version of the protocol. Later versions compare as greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ProtocolVersion {
    /// Sessions and batches.
    #[serde(rename = "2025-03-26")]
    V2025_03_26,
    /// Adds structured content, resource links, titles and elicitation; drops batches.
    #[serde(rename = "2025-06-18")]
    V2025_06_18,
    /// Adds polling, icons, URL elicitation and sampling with tools.
    #[serde(rename = "2025-11-25")]
    V2025_11_25,
    /// Stateless: no sessions, and no requests from the server.
    #[serde(rename = "2026-07-28")]
    V2026_07_28,
    /// Lacks audio and tool annotations. It is older than Streamable HTTP, but some clients name it
    /// there, so it is served wherever 2025-03-26 is.
    // It stands last so that the other variants keep their numbers.
    #[serde(rename = "2024-11-05")]
    V2024_11_05 = -1,
}

impl ProtocolVersion {
    /// Every version that has Streamable HTTP, oldest first.
    pub const ALL: &'static [Self] = &[
        Self::V2025_03_26,
        Self::V2025_06_18,
        Self::V2025_11_25,
        Self::V2026_07_28,
    ];

    /// The version as it is written on the wire.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::V2024_11_05 => "2024-11-05",
            Self::V2025_03_26 => "2025-03-26",
            Self::V2025_06_18 => "2025-06-18",
            Self::V2025_11_25 => "2025-11-25",
            Self::V2026_07_28 => "2026-07-28",
        }
    }

    /// Whether requests stand alone, rather than in a session that `initialize` starts.
    pub fn is_stateless(self) -> bool {
        self >= Self::V2026_07_28
    }
}

impl fmt::Display for ProtocolVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl FromStr for ProtocolVersion {
    type Err = UnknownVersion;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut known = Self::ALL.iter().copied().chain([Self::V2024_11_05]);
        known
            .find(|version| version.as_str() == text)
            .ok_or(UnknownVersion)
    }
}

/// The text names no [`ProtocolVersion`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("unknown protocol version")]
#[non_exhaustive]
pub struct UnknownVersion;

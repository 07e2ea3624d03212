use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use sha2::{Digest, Sha256};
use std::{fmt, str::FromStr};
use uuid::{Uuid, fmt::Hyphenated};

/// The text is not an id that this crate made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("not an id: expected a UUID in lower case, with hyphens")]
#[non_exhaustive]
pub struct InvalidId;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        ///
        /// The id is a random UUID, written and parsed as text.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub(crate) Uuid);

        impl $name {
            /// A new id that cannot be guessed.
            pub fn random() -> Self {
                Self(Uuid::new_v4())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.hyphenated().fmt(f)
            }
        }

        impl FromStr for $name {
            type Err = InvalidId;

            fn from_str(text: &str) -> Result<Self, InvalidId> {
                parse(text).map(Self)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
                output.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                String::deserialize(input)?.parse().map_err(Error::custom)
            }
        }
    };
}

/// An id has one spelling, so that a gateway which keys on the text agrees with us.
fn parse(text: &str) -> Result<Uuid, InvalidId> {
    if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        return Err(InvalidId);
    }
    text.parse()
        .map(Hyphenated::into_uuid)
        .map_err(|_| InvalidId)
}

id! {
    /// Identifies a session. With no auth, whoever knows the id can act as the session's client.
    SessionId
}

id! {
    /// Identifies a call of a handler. The id stays the same through the rounds of a stateless
    /// call.
    CallId
}

id! {
    /// Identifies a task. With no auth, whoever knows the id can read and cancel the task.
    TaskId
}

impl CallId {
    /// The calls of one POST share the first half of their ids, which names their stream.
    pub(crate) fn on_stream(stream: u64) -> Self {
        Self(Uuid::from_u64_pair(stream, Uuid::new_v4().as_u64_pair().1))
    }

    /// It is derived from both, in a way that is a stored format.
    pub(crate) fn of_step(self, step: &str) -> Uuid {
        let digest = Sha256::new()
            .chain_update(self.0)
            .chain_update(step)
            .finalize();
        uuid::Builder::from_custom_bytes(std::array::from_fn(|index| digest[index])).into_uuid()
    }

    pub(crate) fn stream(self) -> u64 {
        self.0.as_u64_pair().0
    }
}

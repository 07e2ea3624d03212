use super::AskError;
use crate::protocol::{ElicitAction, ElicitResult, JsonObject};

/// What the user did with a question.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use = "the user may have said no; `.required()?` makes that an error"]
#[non_exhaustive]
pub enum Elicited<T> {
    /// Submitted the form, or agreed to visit the page.
    Accepted(T),
    /// Said no.
    Declined,
    /// Dismissed the question.
    Cancelled,
}

impl<T> Elicited<T> {
    /// What the user submitted, if anything.
    pub fn accepted(self) -> Option<T> {
        match self {
            Self::Accepted(value) => Some(value),
            Self::Declined | Self::Cancelled => None,
        }
    }

    /// Whether the user accepted.
    pub fn is_accepted(&self) -> bool {
        matches!(self, Self::Accepted(_))
    }

    /// What the user submitted, or else [`AskError::Declined`] or [`AskError::Cancelled`].
    pub fn required(self) -> Result<T, AskError> {
        match self {
            Self::Accepted(value) => Ok(value),
            Self::Declined => Err(AskError::Declined),
            Self::Cancelled => Err(AskError::Cancelled),
        }
    }

    pub(super) fn read(
        answer: ElicitResult,
        content: impl FnOnce(JsonObject) -> Result<T, AskError>,
    ) -> Result<Self, AskError> {
        match answer.action {
            ElicitAction::Accept => content(answer.content.unwrap_or_default()).map(Self::Accepted),
            ElicitAction::Decline => Ok(Self::Declined),
            _ => Ok(Self::Cancelled),
        }
    }
}

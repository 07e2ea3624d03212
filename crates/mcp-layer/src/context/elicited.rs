use super::AskError;
use crate::protocol::{ElicitAction, ElicitResult, JsonObject};

/// What the user did with a question.
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
/// # use mcp_layer::Elicited;
/// let outcome = match ctx.confirm("Publish the post?").await? {
///     Elicited::Accepted(()) => "published",
///     Elicited::Declined => "discarded",
///     _ => "kept as a draft",
/// };
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use = "the user may have said no; `.required()?` makes that an error"]
#[non_exhaustive]
pub enum Elicited<T> {
    /// The user submitted the form, confirmed, or agreed to visit the page.
    Accepted(T),
    /// The user said no.
    Declined,
    /// The user dismissed the question.
    Cancelled,
}

impl<T> Elicited<T> {
    /// What the user submitted, if anything.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// # struct Guest { name: String }
    /// let guest = ctx.elicit::<Guest>("Who is there?").await?.accepted();
    /// let name = guest.map_or("stranger".into(), |guest| guest.name);
    /// # Ok(())
    /// # }
    /// ```
    pub fn accepted(self) -> Option<T> {
        match self {
            Self::Accepted(value) => Some(value),
            Self::Declined | Self::Cancelled => None,
        }
    }

    /// Whether the user accepted.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # async fn send_receipt() {}
    /// if ctx.confirm("Send a receipt?").await?.is_accepted() {
    ///     send_receipt().await;
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub fn is_accepted(&self) -> bool {
        matches!(self, Self::Accepted(_))
    }

    /// What the user submitted, or else [`AskError::Declined`] or [`AskError::Cancelled`].
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # async fn delete_drafts() {}
    /// ctx.confirm("Delete every draft?").await?.required()?;
    /// delete_drafts().await;
    /// # Ok(())
    /// # }
    /// ```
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

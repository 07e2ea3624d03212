use super::RequestContext;
use crate::{
    ProtocolError,
    call::{AskFault, Asking},
    protocol::{ErrorObject, InputRequest, ListRootsResult, Root},
    util::json,
};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::StatusCode;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

/// Why an ask got no answer.
///
/// If a tool returns this error, the client gets an `isError` result. There are two exceptions. For
/// [`Unsupported`](Self::Unsupported) and [`InvalidAnswer`](Self::InvalidAnswer), a stateless
/// client gets the JSON-RPC error that the specification defines.
///
/// If you wrap this error in a type of your own, the exceptions still apply in two cases: your
/// response contains this error's text, or your response is a bare status such as 500 that follows
/// the ask at once.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum AskError {
    /// The client did not declare this capability, or its version lacks it.
    #[error("the client does not support {0}")]
    Unsupported(&'static str),
    /// There is no way to reach the client, for this reason.
    #[error("the client cannot be asked: {0}")]
    Unreachable(&'static str),
    /// The client answered with an error.
    #[error("the client refused: {0}")]
    Refused(ErrorObject),
    /// The answer has the wrong shape.
    #[error("the client's answer is invalid: {0}")]
    InvalidAnswer(String),
    /// The protocol does not allow this question.
    #[error("the question cannot be asked: {0}")]
    InvalidQuestion(String),
    /// No answer came in time.
    #[error("the client did not answer in time (McpLayer::ask_timeout)")]
    TimedOut,
    /// The user said no. From [`Elicited::required`](super::Elicited::required).
    #[error("the user declined")]
    Declined,
    /// The user dismissed the question. From [`Elicited::required`](super::Elicited::required).
    #[error("the user dismissed the question")]
    Cancelled,
}

impl IntoResponse for AskError {
    fn into_response(self) -> Response {
        (StatusCode::FAILED_DEPENDENCY, self.to_string()).into_response()
    }
}

impl RequestContext {
    /// Asks the client for its roots: the folders in which the server should work.
    ///
    /// For a stateless client, **the code before an ask runs again** when the answer arrives: put
    /// side effects in [`once`](Self::once). No transaction, lock or timeout lasts across the ask.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// for root in ctx.roots().await? {
    ///     tracing::info!("searching {}", root.uri);
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub fn roots(&self) -> Roots<'_> {
        Roots {
            context: self,
            key: None,
        }
    }

    /// Fails unless the client can be asked and `supported` holds.
    pub(super) fn require(
        &self,
        supported: bool,
        what: &'static str,
        capability: impl FnOnce() -> Value,
    ) -> Result<(), AskError> {
        match self.shared.info.asking {
            Asking::Impossible(reason) => Err(AskError::Unreachable(reason)),
            Asking::Within(_) if supported => Ok(()),
            Asking::Within(_) => {
                let error = AskError::Unsupported(what);
                self.shared.state.lock().faults.add(AskFault {
                    words: [error.to_string(), "Unsupported(".into()],
                    error: ProtocolError::missing_capability(error.to_string(), capability()),
                });
                Err(error)
            }
        }
    }

    pub(super) fn invalid_answer(&self, fault: String) -> AskError {
        let error = AskError::InvalidAnswer(fault);
        // The rest of the text is the client's, which the handler's error may escape or cut.
        let opening = AskError::InvalidAnswer(String::new()).to_string();
        self.shared.state.lock().faults.add(AskFault {
            words: [opening, "InvalidAnswer(".into()],
            error: ProtocolError::invalid_params(error.to_string()),
        });
        error
    }

    pub(super) async fn ask<T: DeserializeOwned>(
        &self,
        name: Option<String>,
        question: InputRequest,
    ) -> Result<T, AskError> {
        let answer = self.get_answer(name, question).await?;
        if !json::is_object(&answer) {
            return Err(self.invalid_answer("expected an object".into()));
        }
        json::parse_sparse(&answer).map_err(|fault| self.invalid_answer(fault))
    }
}

/// A question for the client's roots. See [`RequestContext::roots`].
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
/// let folders = ctx.roots().key("workspace").await?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
#[must_use = "nothing is asked until this is awaited"]
pub struct Roots<'a> {
    context: &'a RequestContext,
    key: Option<String>,
}

impl Roots<'_> {
    /// Sets the key under which a stateless client gets the question. By default, questions are
    /// numbered in the order in which they are asked.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(key.into());
        self
    }
}

impl<'a> IntoFuture for Roots<'a> {
    type Output = Result<Vec<Root>, AskError>;
    type IntoFuture = BoxFuture<'a, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { context, key } = self;
        Box::pin(async move {
            context.require(
                context.client_capabilities().supports_roots(),
                "roots",
                || json!({ "roots": {} }),
            )?;
            let answer: ListRootsResult = context.ask(key, InputRequest::ListRoots {}).await?;
            Ok(answer.roots)
        })
    }
}

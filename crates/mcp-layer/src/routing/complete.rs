use crate::{
    ProtocolError,
    context::NotAnMcpCall,
    handler::{Bound, HandlerResponse, Unbound},
    message::Reply,
    protocol::{CompleteParams, Completion},
};
use axum::extract::FromRequestParts;
use http::request::Parts;
use std::collections::BTreeMap;

/// The specification allows no more in one result.
const MAX_VALUES: usize = 100;

/// Extracts the request in a completion handler: which argument the user is typing, and the text so
/// far.
///
/// Register the handler with [`PromptRoute::complete`](crate::PromptRoute::complete) or
/// [`ResourceRoute::complete`](crate::ResourceRoute::complete).
///
/// ```
/// use mcp_layer::Completing;
///
/// async fn languages(completing: Completing) -> Vec<String> {
///     let known = ["python", "ruby", "rust"].into_iter();
///     known.filter(|name| name.starts_with(completing.typed())).map(String::from).collect()
/// }
/// ```
#[derive(Debug, Clone)]
pub struct Completing(pub(super) CompleteParams);

impl Completing {
    /// The name of the argument that is being typed.
    ///
    /// ```
    /// # use mcp_layer::Completing;
    /// async fn suggest(completing: Completing) -> Vec<String> {
    ///     match completing.argument() {
    ///         "language" => vec!["python".into(), "rust".into()],
    ///         _ => Vec::new(),
    ///     }
    /// }
    /// ```
    pub fn argument(&self) -> &str {
        &self.0.argument.name
    }

    /// The text that the user has typed so far.
    ///
    /// ```
    /// # use mcp_layer::Completing;
    /// async fn teas(completing: Completing) -> Vec<String> {
    ///     let teas = ["assam", "oolong", "sencha"].into_iter();
    ///     teas.filter(|tea| tea.starts_with(completing.typed())).map(String::from).collect()
    /// }
    /// ```
    pub fn typed(&self) -> &str {
        &self.0.argument.value
    }

    /// The value of another argument, if the user has filled it in.
    ///
    /// ```
    /// # use mcp_layer::Completing;
    /// async fn cities(completing: Completing) -> Vec<String> {
    ///     match completing.filled("country") {
    ///         Some("Japan") => vec!["Kyoto".into(), "Osaka".into()],
    ///         _ => Vec::new(),
    ///     }
    /// }
    /// ```
    pub fn filled(&self, argument: &str) -> Option<&str> {
        self.0
            .context
            .as_ref()?
            .arguments
            .get(argument)
            .map(String::as_str)
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Completing {
    type Rejection = NotAnMcpCall;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, NotAnMcpCall> {
        parts
            .extensions
            .get()
            .cloned()
            .ok_or(NotAnMcpCall::lacking("Completing", "completion handler"))
    }
}

/// Completion handlers, by argument.
pub(super) struct Completers<S>(pub(super) BTreeMap<String, Unbound<S>>);

impl<S> Completers<S> {
    pub(super) fn map<S2>(self, change: impl Fn(Unbound<S>) -> Unbound<S2>) -> Completers<S2> {
        Completers(
            self.0
                .into_iter()
                .map(|(argument, endpoint)| (argument, change(endpoint)))
                .collect(),
        )
    }

    pub(super) fn check(&self, is_argument: impl Fn(&str) -> bool) -> Result<(), String> {
        let unknown = self.0.keys().find(|argument| !is_argument(argument));
        unknown.map_or(Ok(()), |argument| {
            Err(format!("it has no argument `{argument}` to complete"))
        })
    }
}

impl Completers<()> {
    pub(super) fn bind(self) -> BTreeMap<String, Bound> {
        self.0
            .into_iter()
            .map(|(argument, endpoint)| (argument, endpoint.bind(())))
            .collect()
    }
}

pub(super) fn reply(answer: &mut HandlerResponse) -> Result<Reply, ProtocolError> {
    answer.require_success()?;
    Ok(answer.take().map_or_else(nothing, reply_with))
}

pub(super) fn nothing() -> Reply {
    reply_with(Completion::default().with_total(0))
}

fn reply_with(mut completion: Completion) -> Reply {
    let given = completion.values.len() as u64;
    completion.total = completion.total.map(|total| total.max(given));
    completion.values.truncate(MAX_VALUES);
    completion.has_more |= completion.total.unwrap_or(given) > completion.values.len() as u64;
    Reply::default().member("completion", &completion)
}

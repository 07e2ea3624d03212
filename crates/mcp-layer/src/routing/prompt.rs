use super::{
    RegistrationError, adapt,
    common::{Access, common_methods},
    complete::Completers,
    list::Listed,
};
use crate::{
    ProtocolError,
    handler::{Bound, Handler, HandlerResponse, Output, Unbound, kind},
    message::Reply,
    protocol::{GetPromptResult, Prompt, PromptArgument, PromptMessage, ProtocolVersion},
    schema::{Document, Input, Node},
    util::json,
};
use bytes::Bytes;
use serde_json::Value;
use std::{collections::BTreeMap, sync::Arc};

/// Makes a prompt from a [handler](crate::handler).
///
/// The fields of the handler's `Json<T>` are the prompt's arguments. Clients send the arguments as
/// strings, and the layer converts them to the fields' types. If the handler returns text, that
/// text is one message from the user. [`PromptRoute`] has the prompt's options.
///
/// ```
/// use axum::Json;
/// use mcp_layer::{McpRouter, prompt};
///
/// #[derive(serde::Deserialize, schemars::JsonSchema)]
/// struct Review {
///     code: String,
/// }
///
/// async fn review(Json(Review { code }): Json<Review>) -> String {
///     format!("Review this code:\n{code}")
/// }
///
/// let mcp: McpRouter = McpRouter::new("editor", "1.0.0").prompt("review", prompt(review));
/// ```
pub fn prompt<H, T, S>(handler: H) -> PromptRoute<S>
where
    H: Handler<T, S>,
    H::Output: Output<kind::Prompt>,
    T: 'static,
    S: Clone + Send + Sync + 'static,
{
    PromptRoute {
        endpoint: Unbound::new(handler),
        input: H::signature().input,
        completers: Completers(BTreeMap::new()),
        definition: Prompt::default(),
        access: Access::default(),
    }
}

/// A prompt that is ready for [`McpRouter::prompt`](crate::McpRouter::prompt).
///
/// Make it with [`prompt`]. `S` is the state that the prompt still needs.
///
/// # Examples
///
/// Describe the prompt:
///
/// ```
/// # use mcp_layer::{PromptRoute, prompt, protocol::Icon};
/// let mut standup: PromptRoute = prompt(async || "Summarise what I did yesterday.")
///     .title("Stand-up notes")
///     .description("Draft notes for the daily stand-up")
///     .icon(Icon::new("https://example.com/notes.png"))
///     .meta("com.example/team", "platform");
/// standup.meta_mut().entry("com.example/pinned").or_insert(true.into());
/// ```
///
/// Say who may get it:
///
/// ```
/// # use mcp_layer::{PromptRoute, prompt};
/// # async fn my_week() -> &'static str { "" }
/// # async fn review() -> &'static str { "" }
/// # async fn audit() -> &'static str { "" }
/// let my_week: PromptRoute = prompt(my_week).require_caller();
/// let review: PromptRoute = prompt(review).scope("code:read");
/// let audit: PromptRoute =
///     prompt(audit).visible_when(|caller| caller.is_some_and(|it| it.has_scope("staff")));
/// ```
///
/// Give it its own middleware and state:
///
/// ```
/// # use axum::{extract::{Request, State}, middleware::{self, Next}, response::Response};
/// # use mcp_layer::{PromptRoute, prompt};
/// # async fn log_call(request: Request, next: Next) -> Response { next.run(request).await }
/// let style: PromptRoute = prompt(async |State(guide): State<&'static str>| guide)
///     .layer(middleware::from_fn(log_call))
///     .with_state("Write in short sentences.");
/// ```
#[must_use]
pub struct PromptRoute<S = ()> {
    endpoint: Unbound<S>,
    input: Result<Input, String>,
    completers: Completers<S>,
    definition: Prompt,
    access: Access,
}

common_methods!(PromptRoute);

impl<S: Clone + Send + Sync + 'static> PromptRoute<S> {
    /// Suggests values while the user types an argument. The handler takes
    /// [`Completing`](crate::Completing).
    ///
    /// ```
    /// # use axum::Json;
    /// # use mcp_layer::{Completing, McpRouter, prompt};
    /// # #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// # struct Review { language: String }
    /// # async fn review(Json(review): Json<Review>) -> String { review.language }
    /// async fn languages(completing: Completing) -> Vec<String> {
    ///     let known = ["python", "ruby", "rust"].into_iter();
    ///     known.filter(|name| name.starts_with(completing.typed())).map(String::from).collect()
    /// }
    ///
    /// let review = prompt(review).complete("language", languages);
    /// # let _: McpRouter = McpRouter::default().prompt("review", review);
    /// ```
    pub fn complete<H, T>(mut self, argument: impl Into<String>, handler: H) -> Self
    where
        H: Handler<T, S>,
        H::Output: Output<kind::Completion>,
        T: 'static,
    {
        self.completers
            .0
            .insert(argument.into(), Unbound::new(handler));
        self
    }

    pub(super) fn map<S2>(self, change: impl Fn(Unbound<S>) -> Unbound<S2>) -> PromptRoute<S2> {
        let Self {
            endpoint,
            input,
            completers,
            definition,
            access,
        } = self;
        PromptRoute {
            endpoint: change(endpoint),
            input,
            completers: completers.map(change),
            definition,
            access,
        }
    }

    pub(super) fn check(&self, name: &str) -> Result<(), RegistrationError> {
        if name.is_empty() {
            return Err(RegistrationError::invalid(name, "a prompt needs a name"));
        }
        let input = self
            .input
            .as_ref()
            .map_err(|fault| RegistrationError::invalid(name, fault))?;
        (self
            .completers
            .check(|argument| input.listed()["properties"].get(argument).is_some()))
        .map_err(|fault| RegistrationError::invalid(name, fault))?;
        self.access.check(name)
    }
}

/// A prompt that is being served.
pub(super) struct PromptEntry {
    pub(super) handler: Bound,
    pub(super) input: Arc<Input>,
    pub(super) completers: BTreeMap<String, Bound>,
    pub(super) access: Access,
    pub(super) listed: Listed,
}

impl PromptEntry {
    pub(super) fn new(name: &str, route: PromptRoute) -> Result<Self, RegistrationError> {
        route.check(name)?;
        let PromptRoute {
            endpoint,
            input,
            completers,
            mut definition,
            access,
        } = route;
        let input = input.map_err(|fault| RegistrationError::invalid(name, fault))?;
        definition.name = name.to_owned();
        definition.arguments = arguments(&input.listed());
        Ok(Self {
            handler: endpoint.bind(()),
            input: Arc::new(input),
            completers: completers.bind(),
            access,
            listed: Listed::new(&definition),
        })
    }

    /// Clients send a field that the user left blank as `""`. For an optional argument that is not
    /// free text, that can only mean none.
    pub(super) fn without_blanks(&self, arguments: Bytes) -> Bytes {
        let schema = self.input.schema();
        let required = schema["required"].as_array();
        let means_none = |(key, value): &(Node<'_>, Node<'_>)| {
            let property = || &schema["properties"][&*key.string()];
            let is_free_text = || property()["type"] == "string" && property()["enum"].is_null();
            let is_required =
                || required.is_some_and(|names| names.iter().any(|name| *name == *key.string()));
            value.text() == r#""""# && !is_free_text() && !is_required()
        };
        let has_blank = memchr::memmem::find(&arguments, br#""""#).is_some();
        match has_blank.then(|| Document::parse(&arguments)) {
            Some(Ok(given)) => {
                let kept = given.root().members().filter(|member| !means_none(member));
                json::object(kept.map(|(key, value)| (key.string(), value.text())))
            }
            _ => arguments.clone(),
        }
    }
}

/// Some clients fill arguments by position, so the required ones come first, as they are declared.
fn arguments(schema: &Value) -> Vec<PromptArgument> {
    let required = schema["required"].as_array().map_or(&[][..], Vec::as_slice);
    let position = |name: &str| required.iter().position(|required| required == name);
    let mut arguments = Vec::new();
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        let mut argument = PromptArgument::default();
        argument.name = name.clone();
        argument.title = property["title"].as_str().map(Into::into);
        argument.description = property["description"].as_str().map(Into::into);
        argument.required = position(name).is_some();
        arguments.push(argument);
    }
    arguments.sort_by_key(|argument| position(&argument.name).unwrap_or(usize::MAX));
    arguments
}

pub(super) fn reply(
    answer: &mut HandlerResponse,
    version: ProtocolVersion,
) -> Result<Reply, ProtocolError> {
    answer.require_success()?;
    let from_text = |text| {
        GetPromptResult::new([PromptMessage::user(
            String::from_utf8_lossy(text).into_owned(),
        )])
    };
    let mut result = answer.take().unwrap_or_else(|| from_text(&answer.body));
    result
        .messages
        .iter_mut()
        .for_each(|message| adapt::content(&mut message.content, version));
    let meta = result.meta.take();
    let mut reply = Reply::from_object(&result);
    reply.meta = meta;
    Ok(reply)
}

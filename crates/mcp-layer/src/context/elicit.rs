use super::{AskError, RequestContext};
use crate::{
    protocol::{ElicitAction, ElicitParams, ElicitResult, InputRequest, ProtocolVersion},
    schema::{self, Input},
    util::json,
};
use futures_util::future::BoxFuture;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::{fmt, marker::PhantomData};

/// What the user did with a question.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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

    fn read(
        answer: ElicitResult,
        content: impl FnOnce(Value) -> Result<T, AskError>,
    ) -> Result<Self, AskError> {
        match answer.action {
            ElicitAction::Accept => {
                content(answer.content.unwrap_or_default().into()).map(Self::Accepted)
            }
            ElicitAction::Decline => Ok(Self::Declined),
            _ => Ok(Self::Cancelled),
        }
    }
}

impl RequestContext {
    /// Asks the user to fill in a form, which is derived from `T`.
    ///
    /// The fields of `T` are strings, numbers, booleans, unit enums, or lists of unit enums. Never
    /// ask for secrets this way: use [`elicit_url`](Self::elicit_url).
    ///
    /// For a stateless client, **the code before an ask runs again** when the answer arrives: put
    /// side effects in [`once`](Self::once).
    ///
    /// ```
    /// use mcp_layer::{AskError, Elicited, RequestContext};
    ///
    /// #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// struct Guest {
    ///     name: String,
    /// }
    ///
    /// async fn greet(ctx: RequestContext) -> Result<String, AskError> {
    ///     Ok(match ctx.elicit("Who is there?").await? {
    ///         Elicited::Accepted(Guest { name }) => format!("Hello, {name}"),
    ///         _ => "Hello, stranger".into(),
    ///     })
    /// }
    /// # let _: mcp_layer::ToolRoute = mcp_layer::tool(greet);
    /// ```
    pub fn elicit<T>(&self, message: impl Into<String>) -> Elicit<'_, T>
    where
        T: DeserializeOwned + JsonSchema,
    {
        Elicit {
            context: self,
            key: None,
            message: message.into(),
            schema: None,
            form: PhantomData,
        }
    }

    /// Asks the user to visit a page, for a sign-in, a payment or anything secret.
    ///
    /// Acceptance means only that the user agreed to go there. The page must check for itself who
    /// has come.
    ///
    /// For a stateless client, **the code before an ask runs again** when the answer arrives: put
    /// side effects in [`once`](Self::once).
    pub fn elicit_url(&self, message: impl Into<String>, url: impl Into<String>) -> ElicitUrl<'_> {
        ElicitUrl {
            context: self,
            key: None,
            params: ElicitParams::url(message, url),
        }
    }
}

/// A form for the user. See [`RequestContext::elicit`].
#[must_use = "nothing is asked until this is awaited"]
pub struct Elicit<'a, T> {
    context: &'a RequestContext,
    key: Option<String>,
    message: String,
    schema: Option<Value>,
    form: PhantomData<fn() -> T>,
}

impl<T> Elicit<'_, T> {
    /// Names the question for stateless clients. By default its name is its order of asking.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(key.into());
        self
    }

    /// Describes the form by hand. `T` can then be [`serde_json::Value`].
    pub fn schema(mut self, schema: Value) -> Self {
        self.schema = Some(schema);
        self
    }
}

impl<T> fmt::Debug for Elicit<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Elicit")
            .field("key", &self.key)
            .field("message", &self.message)
            .finish_non_exhaustive()
    }
}

impl<'a, T> IntoFuture for Elicit<'a, T>
where
    T: DeserializeOwned + JsonSchema + 'a,
{
    type Output = Result<Elicited<T>, AskError>;
    type IntoFuture = BoxFuture<'a, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self {
            context,
            key,
            message,
            schema,
            ..
        } = self;
        Box::pin(async move {
            let version = context.protocol_version();
            let supported = version >= ProtocolVersion::V2025_06_18
                && context.client_capabilities().supports_form_elicitation();
            context.require(
                supported,
                "form elicitation",
                || json!({ "elicitation": { "form": {} } }),
            )?;

            let input = schema
                .map_or_else(Input::of::<T>, Input::written)
                .map_err(AskError::InvalidQuestion)?;
            let form = schema::form(input.schema(), version).map_err(AskError::InvalidQuestion)?;
            let mut params = ElicitParams::form(message, form);
            params.mode = (version >= ProtocolVersion::V2025_11_25).then(|| "form".into());

            let answer = context.ask(key, InputRequest::Elicit(params)).await?;
            Elicited::read(answer, |content| {
                let parsed =
                    input.parse_here(&json::to_bytes(&content), context.converts_arguments());
                parsed.map_err(|fault| context.invalid_answer(fault))
            })
        })
    }
}

/// A page for the user to visit. See [`RequestContext::elicit_url`].
#[derive(Debug)]
#[must_use = "nothing is asked until this is awaited"]
pub struct ElicitUrl<'a> {
    context: &'a RequestContext,
    key: Option<String>,
    params: ElicitParams,
}

impl ElicitUrl<'_> {
    /// Names the question for stateless clients. By default its name is its order of asking.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(key.into());
        self
    }
}

impl<'a> IntoFuture for ElicitUrl<'a> {
    type Output = Result<Elicited<()>, AskError>;
    type IntoFuture = BoxFuture<'a, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self {
            context,
            key,
            mut params,
        } = self;
        Box::pin(async move {
            let version = context.protocol_version();
            let supported = version >= ProtocolVersion::V2025_11_25
                && context.client_capabilities().supports_url_elicitation();
            context.require(
                supported,
                "URL elicitation",
                || json!({ "elicitation": { "url": {} } }),
            )?;

            let url = params
                .url
                .as_ref()
                .and_then(|url| url.parse::<http::Uri>().ok());
            if url.is_none_or(|url| url.scheme().is_none()) {
                return Err(AskError::InvalidQuestion(
                    "the URL must be absolute and percent-encoded".into(),
                ));
            }
            if !version.is_stateless() {
                params.elicitation_id = Some(uuid::Uuid::new_v4().to_string());
            }
            Elicited::read(
                context.ask(key, InputRequest::Elicit(params)).await?,
                |_| Ok(()),
            )
        })
    }
}

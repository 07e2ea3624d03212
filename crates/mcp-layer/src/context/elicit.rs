use super::{AskError, Choice, Elicited, RequestContext};
use crate::{
    protocol::{ElicitParams, InputRequest, ProtocolVersion},
    schema::{Additions, Form, Input, declared_fields},
};
use futures_util::future::BoxFuture;
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::{fmt, marker::PhantomData};

impl RequestContext {
    /// Asks the user to fill in a form, which is derived from `T`.
    ///
    /// The fields of `T` are strings, numbers, booleans, unit enums, or lists of unit enums. Never
    /// ask for secrets this way: use [`elicit_url`](Self::elicit_url).
    ///
    /// For a stateless client, **the code before an ask runs again** when the answer arrives: put
    /// side effects in [`once`](Self::once). No transaction, lock or timeout lasts across the ask.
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
            additions: Additions::default(),
            form: PhantomData,
        }
    }

    /// Asks the user a yes-or-no question. The client gets a form with no fields.
    ///
    /// For a stateless client, **the code before an ask runs again** when the answer arrives: put
    /// side effects in [`once`](Self::once). No transaction, lock or timeout lasts across the ask.
    ///
    /// ```
    /// use mcp_layer::{AskError, RequestContext};
    ///
    /// async fn clear(ctx: RequestContext) -> Result<&'static str, AskError> {
    ///     ctx.confirm("Delete every draft?").await?.required()?;
    ///     Ok("deleted")
    /// }
    /// # let _: mcp_layer::ToolRoute = mcp_layer::tool(clear);
    /// ```
    pub fn confirm(&self, message: impl Into<String>) -> Confirm<'_> {
        Confirm(self.elicit(message).schema(Input::none().schema().clone()))
    }

    /// Asks the user to visit a page, for a sign-in, a payment or anything secret.
    ///
    /// Acceptance means only that the user agreed to go there. The page must authenticate its
    /// visitor itself.
    ///
    /// For a stateless client, **the code before an ask runs again** when the answer arrives: put
    /// side effects in [`once`](Self::once). No transaction, lock or timeout lasts across the ask.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// let page = "https://shop.example.com/pay/7";
    /// ctx.elicit_url("Pay for your order", page).await?.required()?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn elicit_url(&self, message: impl Into<String>, url: impl Into<String>) -> ElicitUrl<'_> {
        ElicitUrl {
            context: self,
            key: None,
            params: ElicitParams::url(message, url),
        }
    }
}

/// A form for the user. See [`RequestContext::elicit`].
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
/// #[derive(serde::Deserialize, schemars::JsonSchema)]
/// struct Booking {
///     seats: u8,
/// }
///
/// let form = ctx.elicit("How many seats?").key("booking").default_value("seats", 2);
/// let Booking { seats } = form.await?.required()?;
/// # Ok(())
/// # }
/// ```
#[must_use = "nothing is asked until this is awaited"]
pub struct Elicit<'a, T> {
    context: &'a RequestContext,
    key: Option<String>,
    message: String,
    schema: Option<Value>,
    additions: Additions,
    form: PhantomData<fn() -> T>,
}

impl<T> Elicit<'_, T> {
    /// Sets the key under which a stateless client gets the question. By default, questions are
    /// numbered in the order in which they are asked.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(key.into());
        self
    }

    /// Sets the form's JSON Schema by hand. `T` can then be [`serde_json::Value`].
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # use serde_json::{Value, json};
    /// let schema = json!({ "type": "object", "properties": { "city": { "type": "string" } } });
    /// let answer: Value = ctx.elicit("Where to?").schema(schema).await?.required()?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn schema(mut self, schema: Value) -> Self {
        self.schema = Some(schema);
        self
    }

    /// Makes the user pick the value of `field` from `choices`. The field must be a string or a
    /// list of strings.
    ///
    /// A choice is a value, or a pair of a value and its title. An answer that is not among the
    /// choices is [`AskError::InvalidAnswer`]. The choices are a part of the question. If they may
    /// change between rounds, [`remember`](RequestContext::remember) them.
    ///
    /// ```
    /// use mcp_layer::{AskError, RequestContext};
    ///
    /// #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// struct Deploy {
    ///     region: String,
    ///     replicas: u8,
    /// }
    ///
    /// async fn deploy(ctx: RequestContext) -> Result<String, AskError> {
    ///     let regions = vec![("eu-1", "Frankfurt"), ("us-1", "Virginia")];
    ///     let form = ctx.elicit("Where to?").choices("region", regions);
    ///     let Deploy { region, replicas } = form.default_value("replicas", 2).await?.required()?;
    ///     Ok(format!("{replicas} in {region}"))
    /// }
    /// # let _: mcp_layer::ToolRoute = mcp_layer::tool(deploy);
    /// ```
    pub fn choices(
        mut self,
        field: impl Into<String>,
        choices: impl IntoIterator<Item = impl Into<Choice>>,
    ) -> Self {
        let choices = choices.into_iter().map(Into::into).collect();
        self.additions.choices.insert(field.into(), choices);
        self
    }

    /// Sets the default of a field. If the answer leaves the field out, the field gets this value.
    ///
    /// A `value` of `None` sets no default. [`Elicit`] has an example.
    pub fn default_value(mut self, field: impl Into<String>, value: impl Serialize) -> Self {
        let value = serde_json::to_value(value);
        self.additions.defaults.insert(field.into(), value);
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
            additions,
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
            let mut order: Vec<_> = declared_fields::<T>()
                .iter()
                .map(|it| (*it).to_owned())
                .collect();
            if !input.is_written() {
                // A struct that flattens another does not name its fields, but these are in order.
                let required = input.schema()["required"].as_array().into_iter().flatten();
                order.extend(required.filter_map(Value::as_str).map(String::from));
            }
            let (form, shown) =
                Form::new(input, additions, version).map_err(AskError::InvalidQuestion)?;
            let mut params = ElicitParams::form(message, shown);
            params.field_order = order;
            params.mode = (version >= ProtocolVersion::V2025_11_25).then(|| "form".into());

            let answer = context.ask(key, InputRequest::Elicit(params)).await?;
            Elicited::read(answer, |content| {
                form.read(content, context.converts_arguments())
                    .map_err(|fault| context.invalid_answer(fault))
            })
        })
    }
}

/// A yes-or-no question. See [`RequestContext::confirm`].
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
/// let answer = ctx.confirm("Overwrite the file?").key("overwrite").await?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
#[must_use = "nothing is asked until this is awaited"]
pub struct Confirm<'a>(Elicit<'a, Value>);

impl Confirm<'_> {
    /// Sets the key under which a stateless client gets the question. By default, questions are
    /// numbered in the order in which they are asked.
    pub fn key(self, key: impl Into<String>) -> Self {
        Self(self.0.key(key))
    }
}

impl<'a> IntoFuture for Confirm<'a> {
    type Output = Result<Elicited<()>, AskError>;
    type IntoFuture = BoxFuture<'a, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            Ok(match self.0.await? {
                Elicited::Accepted(_) => Elicited::Accepted(()),
                Elicited::Declined => Elicited::Declined,
                Elicited::Cancelled => Elicited::Cancelled,
            })
        })
    }
}

/// A page for the user to visit. See [`RequestContext::elicit_url`].
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
/// let page = "https://shop.example.com/connect/calendar";
/// ctx.elicit_url("Connect your calendar", page).key("calendar").await?.required()?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
#[must_use = "nothing is asked until this is awaited"]
pub struct ElicitUrl<'a> {
    context: &'a RequestContext,
    key: Option<String>,
    params: ElicitParams,
}

impl ElicitUrl<'_> {
    /// Sets the key under which a stateless client gets the question. By default, questions are
    /// numbered in the order in which they are asked.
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

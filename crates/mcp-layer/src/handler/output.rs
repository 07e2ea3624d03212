use super::{ResultMeta, Returned, Typed};
use crate::{
    protocol::{
        CallToolResult, Completion, Content, GetPromptResult, PromptMessage, Resource,
        ResourceContents,
    },
    schema,
    util::finite,
};
use axum::{
    Json,
    response::{Html, IntoResponse, Response},
};
use bytes::Bytes;
use http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;
use std::borrow::Cow;

/// The kinds of handler, as the parameter of [`Output`].
///
/// Each kind has its own set of return types. Name a kind to let such handlers return a type of
/// your own:
///
/// ```
/// use axum::response::Response;
/// use mcp_layer::handler::{Output, kind};
///
/// struct Markdown(String);
///
/// impl Output<kind::Tool> for Markdown {
///     fn into_output(self) -> Response {
///         Output::<kind::Tool>::into_output(self.0)
///     }
/// }
/// # let _: mcp_layer::ToolRoute = mcp_layer::tool(async || Markdown("*Tea*".into()));
/// ```
pub mod kind {
    /// A tool.
    #[derive(Debug)]
    pub enum Tool {}

    /// A prompt.
    #[derive(Debug)]
    pub enum Prompt {}

    /// A resource.
    #[derive(Debug)]
    pub enum Resource {}

    /// A handler that lists the resources of a template.
    #[derive(Debug)]
    pub enum Listing {}

    /// A handler that suggests values for an argument.
    #[derive(Debug)]
    pub enum Completion {}

    /// A request that the application defines.
    #[derive(Debug)]
    pub enum Method {}

    /// A notification that the application defines.
    #[derive(Debug)]
    pub enum Notification {}

    /// A handler that says which tenant a request belongs to.
    #[derive(Debug)]
    pub enum Tenant {}

    /// A handler that builds a tenant's catalogue.
    #[derive(Debug)]
    pub enum Catalogue {}
}

/// What a handler of kind `K` can return.
///
/// | kind | returns |
/// |---|---|
/// | tool | text, `()`, `Json<T>`, a number, `bool`, `Value`, [`Content`], `Vec<Content>`, [`CallToolResult`], `Option<T>` |
/// | prompt | text, [`PromptMessage`], `Vec<PromptMessage>`, [`GetPromptResult`] |
/// | resource | text, bytes, `Json<T>`, [`ResourceContents`], `Vec<ResourceContents>`, `Option<T>` |
/// | listing | `Vec<Resource>` |
/// | completion | `Vec<String>`, or [`Completion`] for some of the values |
/// | method | `Json<T>` or `Value` that is an object, `()`, `Option<T>` |
/// | notification | `()` |
/// | tenant | text, `Option<T>` |
/// | catalogue | [`McpRouter`](crate::McpRouter), `Option<T>` |
/// | any | `Result<T, E>` where `E: IntoResponse`, `(StatusCode, T)`, `(`[`ResultMeta`]`, T)`, `StatusCode`, `Response` |
///
/// If a handler returns an `Err`, or a status that is not a success, the call fails. The response's
/// body is the text of the failure.
///
/// To implement the trait for a type of your own, delegate to a type in the table. [`kind`] has an
/// example.
#[diagnostic::on_unimplemented(
    message = "an MCP handler of kind `{K}` cannot return `{Self}`",
    label = "this handler's return type is not supported",
    note = "a tool returns `String`, `&'static str`, `()`, a number, `bool`, `serde_json::Value`, `Content`, `Vec<Content>`, or `Json<T>` where `T` derives `serde::Serialize` and `schemars::JsonSchema` (of schemars 1, not 0.8)",
    note = "for `impl IntoResponse`, a `Redirect` or any other response, describe the request: `Endpoint::post(\"/\").json::<T>().handler(handler)`",
    note = "each may be in `Option<_>` or `(StatusCode, _)`, or in `Result<_, E>` where `E: IntoResponse`; see `mcp_layer::handler::Output` for prompts and resources"
)]
pub trait Output<K> {
    /// The response that layers see, and that becomes the call's result.
    fn into_output(self) -> Response;

    /// The JSON Schema of a tool's structured content, if it has any.
    fn output_schema() -> Option<Value> {
        None
    }

    #[doc(hidden)]
    fn into_returned(self) -> Returned
    where
        Self: Sized,
    {
        Returned::Response(self.into_output())
    }
}

/// Types whose ordinary response says all there is to say.
macro_rules! plain {
    ($kind:ident: $($output:ty),*) => {
        $(
            #[diagnostic::do_not_recommend]
            impl Output<kind::$kind> for $output {
                fn into_output(self) -> Response {
                    self.into_response()
                }
            }
        )*
    };
}

plain!(Tool: (), Html<String>, Html<&'static str>);
plain!(Method: ());
plain!(Notification: ());
plain!(Prompt: String, &'static str, Cow<'static, str>);
plain!(Resource: String, &'static str, Cow<'static, str>, Html<String>, Html<&'static str>, Vec<u8>, &'static [u8], Bytes);

macro_rules! text {
    ($($output:ty),*) => {
        $(
            #[diagnostic::do_not_recommend]
            impl Output<kind::Tool> for $output {
                fn into_output(self) -> Response {
                    self.into_response()
                }

                fn into_returned(self) -> Returned {
                    Returned::Text(self.into())
                }
            }
        )*
    };
}

text!(String, &'static str, Cow<'static, str>);

/// Types that ride through layers in the response's extensions.
macro_rules! typed {
    ($($kind:ident: $output:ty => $convert:expr;)*) => {
        $(
            #[diagnostic::do_not_recommend]
            impl Output<kind::$kind> for $output {
                fn into_output(self) -> Response {
                    let mut response = Response::default();
                    response.extensions_mut().insert(Typed($convert(self)));
                    response
                }
            }
        )*
    };
}

typed! {
    Tool: CallToolResult => std::convert::identity;
    Tool: Content => |block| CallToolResult::new([block]);
    Tool: Vec<Content> => CallToolResult::new;
    Prompt: GetPromptResult => std::convert::identity;
    Prompt: PromptMessage => |message| GetPromptResult::new([message]);
    Prompt: Vec<PromptMessage> => GetPromptResult::new;
    Resource: ResourceContents => |contents| vec![contents];
    Resource: Vec<ResourceContents> => std::convert::identity;
    Tenant: String => std::convert::identity;
    Tenant: &'static str => String::from;
    Listing: Vec<Resource> => std::convert::identity;
    Completion: Completion => std::convert::identity;
    Completion: Vec<String> => |all: Vec<String>| {
        let total = all.len() as u64;
        Completion::new(all).with_total(total)
    };
}

/// axum's `Json` would write NaN as `null`.
fn finite_json(value: &impl Serialize) -> Returned {
    match finite::to_json(value) {
        Ok(json) => Returned::Json(json),
        Err(fault) => {
            let text = format!("The result cannot be written as JSON: {fault}");
            Returned::Response((StatusCode::INTERNAL_SERVER_ERROR, text).into_response())
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T: Serialize + JsonSchema> Output<kind::Tool> for Json<T> {
    fn into_output(self) -> Response {
        finite_json(&self.0).into_response()
    }

    fn output_schema() -> Option<Value> {
        schema::for_output::<T>()
    }

    fn into_returned(self) -> Returned {
        finite_json(&self.0)
    }
}

/// Types that are their own JSON.
macro_rules! as_json {
    ($($output:ty),*) => {
        $(
            #[diagnostic::do_not_recommend]
            impl Output<kind::Tool> for $output {
                fn into_output(self) -> Response {
                    Output::<kind::Tool>::into_output(Json(self))
                }

                fn output_schema() -> Option<Value> {
                    schema::for_output::<Self>()
                }

                fn into_returned(self) -> Returned {
                    finite_json(&self)
                }
            }
        )*
    };
}

as_json!(
    bool, u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64, Value
);

/// `None` is a success, whose value is `null`.
#[diagnostic::do_not_recommend]
impl<T: Output<kind::Tool>> Output<kind::Tool> for Option<T> {
    fn into_output(self) -> Response {
        self.into_returned().into_response()
    }

    fn into_returned(self) -> Returned {
        self.map_or_else(|| finite_json(&Value::Null), T::into_returned)
    }

    fn output_schema() -> Option<Value> {
        T::output_schema().map(schema::or_null)
    }
}

#[diagnostic::do_not_recommend]
impl<T: Serialize> Output<kind::Resource> for Json<T> {
    fn into_output(self) -> Response {
        self.into_response()
    }
}

#[diagnostic::do_not_recommend]
impl<T: Serialize> Output<kind::Method> for Json<T> {
    fn into_output(self) -> Response {
        finite_json(&self.0).into_response()
    }
}

#[diagnostic::do_not_recommend]
impl Output<kind::Method> for Value {
    fn into_output(self) -> Response {
        Json(self).into_response()
    }
}

/// What `None` means in each kind of handler.
macro_rules! optional {
    ($($kind:ident: $none:ident),*) => {
        $(
            #[diagnostic::do_not_recommend]
            impl<T: Output<kind::$kind>> Output<kind::$kind> for Option<T> {
                fn into_output(self) -> Response {
                    self.map_or_else(|| StatusCode::$none.into_response(), T::into_output)
                }
            }
        )*
    };
}

optional!(Resource: NOT_FOUND, Method: NOT_FOUND, Tenant: NO_CONTENT, Catalogue: NO_CONTENT);

#[diagnostic::do_not_recommend]
impl<K> Output<K> for Response {
    fn into_output(self) -> Response {
        self
    }
}

#[diagnostic::do_not_recommend]
impl<K> Output<K> for StatusCode {
    fn into_output(self) -> Response {
        self.into_response()
    }
}

#[diagnostic::do_not_recommend]
impl<K, T: Output<K>> Output<K> for (StatusCode, T) {
    fn into_output(self) -> Response {
        let mut response = self.1.into_output();
        // A failure inside, such as JSON that would not serialise, stays one.
        if response.status().is_success() {
            *response.status_mut() = self.0;
        }
        response
    }

    fn output_schema() -> Option<Value> {
        T::output_schema()
    }
}

#[diagnostic::do_not_recommend]
impl<K, T: Output<K>> Output<K> for (ResultMeta, T) {
    fn into_output(self) -> Response {
        (self.0, self.1.into_output()).into_response()
    }

    fn output_schema() -> Option<Value> {
        T::output_schema()
    }
}

#[diagnostic::do_not_recommend]
impl<K, T: Output<K>, E: IntoResponse> Output<K> for Result<T, E> {
    fn into_output(self) -> Response {
        self.into_returned().into_response()
    }

    fn into_returned(self) -> Returned {
        match self {
            Ok(output) => output.into_returned(),
            Err(error) => {
                let mut response = error.into_response();
                // `Err(String)` is a 200 to axum, and must not pass for a result.
                if response.status().is_success() {
                    *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
                }
                Returned::Response(response)
            }
        }
    }

    fn output_schema() -> Option<Value> {
        T::output_schema()
    }
}

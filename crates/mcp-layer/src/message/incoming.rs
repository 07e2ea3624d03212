use super::{
    Params,
    methods::REQUESTS,
    raw::{Object, RawMessage, RawParams},
};
use crate::{
    ProtocolError,
    protocol::{ErrorCode, RequestId, method},
    util::{
        BYTE_ORDER_MARK,
        json::{self, string},
    },
};
use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;

/// The body of a POST.
pub(crate) enum Payload {
    One(Incoming),
    Batch(Vec<Result<Incoming, Malformed>>),
}

pub(crate) enum Incoming {
    Request(Request),
    Notification {
        method: String,
        params: Box<Params>,
    },
    /// The client answers a question: `Ok` holds its `result`, `Err` its `error`.
    Response {
        id: Option<RequestId>,
        answer: Result<Bytes, Bytes>,
    },
}

impl Incoming {
    /// The request that it names, if it is a cancellation.
    pub(crate) fn cancelled_id(&self) -> Option<RequestId> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Cancelled {
            request_id: RequestId,
        }

        match self {
            Self::Notification { method, params } if method == method::CANCELLED => {
                Some(params.typed::<Cancelled>().ok()?.request_id)
            }
            _ => None,
        }
    }
}

pub(crate) struct Request {
    pub(crate) id: RequestId,
    /// Borrowed if it is one of [`REQUESTS`].
    pub(crate) method: Cow<'static, str>,
    pub(crate) params: Box<Params>,
}

impl Request {
    /// A notification, in the form that handlers are run from. Its id is the empty text.
    pub(crate) fn without_id(method: String, params: Box<Params>) -> Self {
        Self {
            id: "".into(),
            method: method.into(),
            params,
        }
    }

    /// The method, if it is one that the layer serves by itself.
    pub(crate) fn known_method(&self) -> Option<&'static str> {
        match self.method {
            Cow::Borrowed(method) => Some(method),
            Cow::Owned(_) => None,
        }
    }

    pub(crate) fn method_not_found(&self) -> ProtocolError {
        let message = format!(
            "this server does not serve the method {}",
            json::quote(&self.method)
        );
        ProtocolError::new(ErrorCode::METHOD_NOT_FOUND, message)
    }
}

/// A message that cannot be served, with its id if that could be read.
#[derive(Debug)]
pub(crate) struct Malformed {
    pub(crate) id: Option<RequestId>,
    pub(crate) error: ProtocolError,
}

impl From<ProtocolError> for Malformed {
    fn from(error: ProtocolError) -> Self {
        Self { id: None, error }
    }
}

/// The settings that bound a body's messages, under the same names.
#[derive(Debug, Clone, Copy)]
pub(crate) struct MessageLimits {
    pub(crate) max_json_depth: usize,
    pub(crate) max_batch_size: usize,
    pub(crate) max_id_length: usize,
}

pub(crate) fn parse(body: &Bytes, limits: MessageLimits) -> Result<Payload, Malformed> {
    let MessageLimits {
        max_json_depth: max_depth,
        max_batch_size: max_batch,
        max_id_length,
    } = limits;
    let read = |text| with_short_ids(message(body, text), max_id_length);
    let text =
        str::from_utf8(body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(body)).map_err(|error| {
            ProtocolError::new(
                ErrorCode::PARSE_ERROR,
                format!("the body is not UTF-8: {error}"),
            )
        })?;
    if json::is_deeper_than(body, max_depth) {
        let message =
            format!("the JSON nests deeper than {max_depth} levels (McpLayer::max_json_depth)");
        return Err(ProtocolError::invalid_request(message).into());
    }
    if !text.trim_ascii_start().starts_with('[') {
        return read(text).map(Payload::One);
    }

    let messages: Vec<&RawValue> = serde_json::from_str(text).map_err(unreadable)?;
    if messages.is_empty() {
        return Err(ProtocolError::invalid_request("the batch is empty").into());
    }
    if messages.len() > max_batch {
        let message =
            format!("the batch has more than {max_batch} messages (McpLayer::max_batch_size)");
        return Err(ProtocolError::invalid_request(message).into());
    }
    Ok(Payload::Batch(
        messages.iter().map(|raw| read(raw.get())).collect(),
    ))
}

/// A request's id is repeated in its answer, and its progress token in every report.
fn with_short_ids(
    message: Result<Incoming, Malformed>,
    limit: usize,
) -> Result<Incoming, Malformed> {
    let is_long = |id: &RequestId| id.as_str().is_some_and(|id| id.len() > limit);
    let fault = |field| format!("`{field}` is longer than {limit} bytes (McpLayer::max_id_length)");
    match message {
        Ok(Incoming::Request(Request { id, .. })) | Err(Malformed { id: Some(id), .. })
            if is_long(&id) =>
        {
            Err(ProtocolError::invalid_request(fault("id")).into())
        }
        Ok(Incoming::Request(request))
            if request
                .params
                .meta
                .progress_token
                .as_ref()
                .is_some_and(is_long) =>
        {
            Err(Malformed {
                id: Some(request.id),
                error: ProtocolError::invalid_params(fault("_meta.progressToken")),
            })
        }
        message => message,
    }
}

fn unreadable(error: serde_json::Error) -> ProtocolError {
    if error.is_data() {
        ProtocolError::invalid_request(format!("the message is ambiguous: {error}"))
    } else {
        ProtocolError::new(
            ErrorCode::PARSE_ERROR,
            format!("the body is not JSON: {error}"),
        )
    }
}

/// `text` is a part of `body`.
fn message(body: &Bytes, text: &str) -> Result<Incoming, Malformed> {
    if !json::is_object(text.as_bytes()) {
        serde_json::from_str::<&RawValue>(text).map_err(unreadable)?;
        return Err(ProtocolError::invalid_request("a message must be a JSON object").into());
    }
    let json = body.slice_ref(text.as_bytes());
    match serde_json::from_str(text) {
        Ok(raw_message) => interpret(json, raw_message, |Object(params)| Ok(Some(params))),
        // A second pass leaves `params` for later, so that a fault in it is told with the id.
        Err(_) => {
            let raw_message = serde_json::from_str(text).map_err(unreadable)?;
            interpret(json, raw_message, RawParams::read)
        }
    }
}

/// `raw_message` borrows from `json`.
fn interpret<'a, P>(
    json: Bytes,
    raw_message: RawMessage<'a, P>,
    read_params: impl FnOnce(P) -> Result<Option<RawParams<'a>>, ProtocolError>,
) -> Result<Incoming, Malformed> {
    let id: Option<RequestId> = raw_message
        .id
        .and_then(|id| serde_json::from_str(id.get()).ok());
    let invalid = |id, message| Malformed {
        id,
        error: ProtocolError::invalid_request(message),
    };
    let slice = |raw: &RawValue| json.slice_ref(raw.get().as_bytes());

    if raw_message
        .jsonrpc
        .and_then(|raw| string(raw.get()))
        .as_deref()
        != Some("2.0")
    {
        return Err(invalid(id, r#"`jsonrpc` must be "2.0""#));
    }
    let Some(method) = raw_message.method else {
        return match (raw_message.result, raw_message.error) {
            (_, Some(error)) => Ok(Incoming::Response {
                id,
                answer: Err(slice(error)),
            }),
            (Some(result), _) if id.is_some() => Ok(Incoming::Response {
                id,
                answer: Ok(slice(result)),
            }),
            _ => Err(invalid(
                id,
                "a message needs a `method`, or an `id` and a `result` or `error`",
            )),
        };
    };
    let Some(method) = string(method.get()) else {
        return Err(invalid(id, "`method` must be a string"));
    };
    if id.is_none() && raw_message.id.is_some() {
        return Err(invalid(None, "`id` must be a string or an integer"));
    }

    let params = match raw_message.params.map_or(Ok(None), read_params) {
        Ok(Some(raw)) => Params::new(json, &method, raw),
        Ok(None) => Ok(Params::default()),
        Err(error) => Err(error),
    };
    match (params.map(Box::new), id) {
        (Err(error), id) => Err(Malformed { id, error }),
        (Ok(params), None) => Ok(Incoming::Notification {
            method: method.into_owned(),
            params,
        }),
        (Ok(params), Some(id)) => {
            let known = REQUESTS.iter().find(|known| **known == method);
            let method = known.map_or_else(
                || Cow::Owned(method.into_owned()),
                |known| Cow::Borrowed(*known),
            );
            Ok(Incoming::Request(Request { id, method, params }))
        }
    }
}

use super::raw::{self, Object, RawMeta, RawParams};
use crate::{
    ProtocolError,
    protocol::{ProtocolVersion, RequestId, headers},
    util::json::{self, string},
};
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use std::borrow::Cow;

/// The `params` of a message. What most requests need is picked out, as slices of the body.
#[derive(Default)]
pub(crate) struct Params {
    /// The whole message, for the requests that need more.
    pub(crate) message: Option<Bytes>,
    /// The `name`, `uri` or `taskId` that the request is about.
    pub(crate) name: Option<String>,
    pub(crate) arguments: Option<Bytes>,
    pub(crate) meta: Meta,
    pub(crate) input_responses: Option<Bytes>,
    pub(crate) request_state: Option<Bytes>,
}

#[derive(Default)]
pub(crate) struct Meta {
    pub(crate) whole: WholeMeta,
    pub(crate) progress_token: Option<RequestId>,
    version: Option<Bytes>,
    pub(crate) client_info: Option<Bytes>,
    pub(crate) capabilities: Option<Bytes>,
    pub(crate) log_level: Option<Bytes>,
}

/// All of a `_meta`. Few requests need it, so it is looked for in its message only when they do.
#[derive(Clone, Default)]
pub(crate) struct WholeMeta {
    message: Option<Bytes>,
}

impl WholeMeta {
    pub(crate) fn typed<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_str(raw::meta_of(self.message.as_ref()?)?).ok()
    }
}

fn slice(message: &Bytes, raw: Option<&RawValue>) -> Option<Bytes> {
    raw.map(|raw| message.slice_ref(raw.get().as_bytes()))
}

impl Params {
    /// `raw` borrows from `message`.
    pub(super) fn new(
        message: Bytes,
        method: &str,
        raw: RawParams<'_>,
    ) -> Result<Self, ProtocolError> {
        let name = match headers::name_parameter(method) {
            Some("name") => raw.name,
            Some("taskId") => raw.task_id,
            _ => raw.uri,
        };
        Ok(Self {
            name: name
                .and_then(|name| string(name.get()))
                .map(Cow::into_owned),
            arguments: slice(&message, raw.arguments),
            meta: raw
                .meta
                .map(|Object(meta)| Meta::new(&message, meta))
                .transpose()?
                .unwrap_or_default(),
            input_responses: slice(&message, raw.input_responses),
            request_state: slice(&message, raw.request_state),
            message: Some(message),
        })
    }

    /// [`Self::name`], or an error that calls it `field`.
    pub(crate) fn required_name(&self, field: &str) -> Result<&str, ProtocolError> {
        let missing =
            || ProtocolError::invalid_params(format!("`params.{field}` must be a string"));
        self.name.as_deref().ok_or_else(missing)
    }

    /// Whether [`typed`](Self::typed) would refuse them for their many parts.
    pub(crate) fn is_too_dense(&self) -> bool {
        self.message.as_deref().is_some_and(json::is_too_dense)
    }

    /// Their JSON object, as the handler of a method of the application's reads it.
    pub(crate) fn without_meta(&self) -> Bytes {
        let params = self.message.as_deref().and_then(raw::params_of);
        params.map_or_else(|| "{}".into(), raw::without_meta)
    }

    pub(crate) fn typed<T: DeserializeOwned>(&self) -> Result<T, ProtocolError> {
        let params = self.message.as_deref().and_then(raw::params_of);
        json::parse_sparse(params.unwrap_or("{}").as_bytes())
            .map_err(|fault| ProtocolError::invalid_params(format!("invalid params: {fault}")))
    }
}

impl Meta {
    fn new(message: &Bytes, raw: RawMeta<'_>) -> Result<Self, ProtocolError> {
        let progress_token = (raw
            .progress_token
            .map(|token| serde_json::from_str(token.get())))
        .transpose()
        .map_err(|_| {
            ProtocolError::invalid_params("`_meta.progressToken` must be a string or an integer")
        })?;
        Ok(Self {
            whole: WholeMeta {
                message: Some(message.clone()),
            },
            progress_token,
            version: slice(message, raw.version),
            client_info: slice(message, raw.client_info),
            capabilities: slice(message, raw.capabilities),
            log_level: slice(message, raw.log_level),
        })
    }

    /// The version that a stateless request declares, if it is there and is a string.
    pub(crate) fn version(&self) -> Option<Cow<'_, str>> {
        string(str::from_utf8(self.version.as_ref()?).ok()?)
    }

    /// That version, unless it is one with sessions. One that we do not know counts as stateless.
    pub(crate) fn stateless_version(&self) -> Option<Cow<'_, str>> {
        let has_sessions = |it: &str| {
            it.parse()
                .is_ok_and(|it: ProtocolVersion| !it.is_stateless())
        };
        self.version().filter(|it| !has_sessions(it))
    }
}

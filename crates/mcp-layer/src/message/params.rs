use super::incoming::string;
use crate::{
    ProtocolError, json,
    protocol::{RequestId, headers},
};
use bytes::Bytes;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::value::RawValue;
use std::borrow::Cow;

/// The `params` of a message. What most requests need is picked out, as slices of the body.
#[derive(Default)]
pub(crate) struct Params {
    json: Option<Bytes>,
    /// The `name`, `uri` or `taskId` that the request is about.
    pub(crate) name: Option<String>,
    pub(crate) arguments: Option<Bytes>,
    pub(crate) meta: Meta,
    pub(crate) input_responses: Option<Bytes>,
    pub(crate) request_state: Option<Bytes>,
}

#[derive(Default)]
pub(crate) struct Meta {
    pub(crate) json: Option<Bytes>,
    pub(crate) progress_token: Option<RequestId>,
    version: Option<Bytes>,
    pub(crate) client_info: Option<Bytes>,
    pub(crate) capabilities: Option<Bytes>,
    pub(crate) log_level: Option<Bytes>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawParams<'a> {
    #[serde(borrow)]
    name: Option<&'a RawValue>,
    #[serde(borrow)]
    uri: Option<&'a RawValue>,
    #[serde(borrow)]
    task_id: Option<&'a RawValue>,
    #[serde(borrow)]
    arguments: Option<&'a RawValue>,
    #[serde(borrow, rename = "_meta")]
    meta: Option<&'a RawValue>,
    #[serde(borrow)]
    input_responses: Option<&'a RawValue>,
    #[serde(borrow)]
    request_state: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct RawMeta<'a> {
    #[serde(borrow, rename = "progressToken")]
    progress_token: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/protocolVersion")]
    version: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/clientInfo")]
    client_info: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/clientCapabilities")]
    capabilities: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/logLevel")]
    log_level: Option<&'a RawValue>,
}

fn object<'a, T: Deserialize<'a>>(raw: &'a RawValue, name: &str) -> Result<T, ProtocolError> {
    if !json::is_object(raw.get().as_bytes()) {
        return Err(ProtocolError::invalid_params(format!(
            "`{name}` must be an object"
        )));
    }
    serde_json::from_str(raw.get())
        .map_err(|error| ProtocolError::invalid_params(format!("`{name}` is ambiguous: {error}")))
}

fn slice(body: &Bytes, raw: Option<&RawValue>) -> Option<Bytes> {
    raw.map(|raw| body.slice_ref(raw.get().as_bytes()))
}

impl Params {
    pub(super) fn parse(
        body: &Bytes,
        method: &str,
        json: Option<&RawValue>,
    ) -> Result<Self, ProtocolError> {
        // Some languages cannot tell an empty object from an empty array.
        let Some(json) = json.filter(|json| json.get() != "[]") else {
            return Ok(Self::default());
        };
        let raw: RawParams<'_> = object(json, "params")?;
        let name = match headers::name_parameter(method) {
            Some("name") => raw.name,
            Some("taskId") => raw.task_id,
            _ => raw.uri,
        };
        Ok(Self {
            json: slice(body, Some(json)),
            name: name
                .and_then(|name| string(name.get()))
                .map(Cow::into_owned),
            arguments: slice(body, raw.arguments),
            meta: raw
                .meta
                .map(|meta| Meta::parse(body, meta))
                .transpose()?
                .unwrap_or_default(),
            input_responses: slice(body, raw.input_responses),
            request_state: slice(body, raw.request_state),
        })
    }

    /// [`Self::name`], or an error that calls it `field`.
    pub(crate) fn required_name(&self, field: &str) -> Result<&str, ProtocolError> {
        let missing =
            || ProtocolError::invalid_params(format!("`params.{field}` must be a string"));
        self.name.as_deref().ok_or_else(missing)
    }

    pub(crate) fn typed<T: DeserializeOwned>(&self) -> Result<T, ProtocolError> {
        json::parse(self.json.as_deref().unwrap_or(b"{}"))
            .map_err(|fault| ProtocolError::invalid_params(format!("invalid params: {fault}")))
    }
}

impl Meta {
    fn parse(body: &Bytes, json: &RawValue) -> Result<Self, ProtocolError> {
        let raw: RawMeta<'_> = object(json, "_meta")?;
        let progress_token = (raw
            .progress_token
            .map(|token| serde_json::from_str(token.get())))
        .transpose()
        .map_err(|_| {
            ProtocolError::invalid_params("`_meta.progressToken` must be a string or an integer")
        })?;
        Ok(Self {
            json: slice(body, Some(json)),
            progress_token,
            version: slice(body, raw.version),
            client_info: slice(body, raw.client_info),
            capabilities: slice(body, raw.capabilities),
            log_level: slice(body, raw.log_level),
        })
    }

    /// The version that a stateless request declares, if it is there and is a string.
    pub(crate) fn version(&self) -> Option<Cow<'_, str>> {
        string(str::from_utf8(self.version.as_ref()?).ok()?)
    }
}

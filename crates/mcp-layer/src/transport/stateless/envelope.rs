//! What every stateless request says of itself, in `_meta` and again in its headers.

use super::profile;
use crate::{
    ProtocolError,
    call::Profile,
    message::Request,
    protocol::{ErrorCode, Level, ProtocolVersion, headers, meta},
    routing::Target,
    transport::{Exchange, Refusal},
    util::{header, json},
};
use bytes::Bytes;
use http::{HeaderMap, header::AsHeaderName};
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::{fmt::Display, sync::Arc};

/// The name of one of the protocol's headers, or of a tool's own.
trait Name: AsHeaderName + Display + Copy {}

impl<T: AsHeaderName + Display + Copy> Name for T {}

pub(super) struct Envelope {
    pub(super) version: ProtocolVersion,
    pub(super) profile: Arc<Profile>,
    pub(super) log_level: Option<Level>,
    /// What keeping the profile costs.
    pub(super) profile_bytes: usize,
}

impl Envelope {
    pub(super) fn read(exchange: &Exchange, request: &Request) -> Result<Self, Refusal> {
        let sent = &exchange.parts.headers;
        let fields = &request.params.meta;
        let Some(declared) = fields.version() else {
            served(
                exchange,
                exchange
                    .header(&header::PROTOCOL_VERSION)
                    .unwrap_or_default(),
            )?;
            return Err(missing(meta::PROTOCOL_VERSION).into());
        };
        expect_plain(sent, &header::PROTOCOL_VERSION, &declared)?;
        let version = served(exchange, &declared)?;

        expect_plain(sent, &header::METHOD, &request.method)?;
        if headers::name_parameter(&request.method).is_some()
            && let Some(name) = &request.params.name
        {
            expect_encoded(sent, &header::NAME, Some(name), |text| text == name)?;
        }

        let capabilities = fields
            .capabilities
            .as_ref()
            .ok_or_else(|| missing(meta::CLIENT_CAPABILITIES))?;
        let limit = exchange.server.settings.max_client_info_size;
        let (profile, profile_bytes) =
            profile::read(capabilities, fields.client_info.as_ref(), limit)?;
        let log_level = fields
            .log_level
            .as_ref()
            .map(|level| field(level, meta::LOG_LEVEL))
            .transpose()?;
        Ok(Self {
            version,
            profile,
            log_level,
            profile_bytes,
        })
    }
}

/// The profile of a notification's sender. The specification asks nothing of a notification's
/// headers and `_meta`, so only what is sent is checked.
pub(super) fn of_notification(
    exchange: &Exchange,
    notification: &Request,
) -> Result<Arc<Profile>, ProtocolError> {
    let (sent, fields) = (&exchange.parts.headers, &notification.params.meta);
    if sent.contains_key(&header::METHOD) {
        expect_plain(sent, &header::METHOD, &notification.method)?;
    }
    let capabilities = (fields.capabilities.clone()).unwrap_or_else(|| "{}".into());
    let limit = exchange.server.settings.max_client_info_size;
    Ok(profile::read(&capabilities, fields.client_info.as_ref(), limit)?.0)
}

pub(super) fn served(exchange: &Exchange, version: &str) -> Result<ProtocolVersion, Refusal> {
    let settings = &exchange.server.settings;
    settings
        .served(version)
        .filter(|version| version.is_stateless())
        .ok_or_else(|| Refusal::unsupported_version(version, &settings.versions))
}

fn missing(key: &str) -> ProtocolError {
    ProtocolError::invalid_params(format!("`_meta` must have `{key}`"))
}

pub(super) fn field<T: DeserializeOwned>(json: &Bytes, key: &str) -> Result<T, ProtocolError> {
    json::parse(json).map_err(|fault| {
        ProtocolError::invalid_params(format!("`{key}` in `_meta` is invalid: {fault}"))
    })
}

fn mismatch(header: impl Name, fault: &str) -> ProtocolError {
    ProtocolError::new(
        ErrorCode::HEADER_MISMATCH,
        format!("the header {header} {fault}"),
    )
}

/// A gateway may have routed by another copy than the one that we would check.
fn only(sent: &HeaderMap, header: impl Name) -> Result<Option<&[u8]>, ProtocolError> {
    let mut values = sent.get_all(header).iter();
    let first = values.next();
    if values.any(|other| Some(other) != first) {
        return Err(mismatch(header, "is sent twice, with different values"));
    }
    Ok(first.map(|value| value.as_bytes().trim_ascii()))
}

/// Checks a header whose text may be in base64. `agrees` compares that text with the body's.
fn expect_encoded(
    sent: &HeaderMap,
    header: impl Name,
    body: Option<&str>,
    agrees: impl Fn(&str) -> bool,
) -> Result<(), ProtocolError> {
    let Some(value) = only(sent, header)? else {
        return expect(header, None, body);
    };
    let is_agreed = |value| headers::decode_value(value).is_some_and(|text| agrees(&text));
    if is_agreed(value) || header::repeated_parts(value).any(is_agreed) {
        return Ok(());
    }
    let malformed = "is neither visible ASCII nor valid `=?base64?...?=`";
    let text = headers::decode_value(value).ok_or_else(|| mismatch(header, malformed))?;
    expect(header, Some(&text), body)
}

fn expect_plain(sent: &HeaderMap, header: impl Name, body: &str) -> Result<(), ProtocolError> {
    match only(sent, header)? {
        Some(value) if value == body.as_bytes() => Ok(()),
        value => {
            let value = value.map(header::one_copy).map(String::from_utf8_lossy);
            expect(header, value.as_deref(), Some(body))
        }
    }
}

fn expect(header: impl Name, sent: Option<&str>, body: Option<&str>) -> Result<(), ProtocolError> {
    let fault = match (sent, body) {
        _ if sent == body => return Ok(()),
        (Some(sent), Some(body)) => format!(
            "says {}, but the body says {}",
            json::quote(sent),
            json::quote(body)
        ),
        (None, Some(body)) => format!("is missing; it must say {}", json::quote(body)),
        (_, None) => "is sent, but the body has no such argument".into(),
    };
    Err(mismatch(header, &fault))
}

/// Fails for a header that disagrees with the body. Gives the fault of an argument that agrees with
/// its header but is of no type that may be mirrored: that is the model's mistake, not the client's.
pub(super) async fn check_param_headers(
    exchange: &Exchange,
    target: &Target,
) -> Result<Option<String>, ProtocolError> {
    let Some((mirrors, arguments)) = target
        .mirrored(exchange.server.settings.convert_arguments)
        .await
    else {
        return Ok(None);
    };
    let sent = &exchange.parts.headers;
    let mut fault = None;
    for mirror in mirrors {
        let argument = mirror.argument(&arguments);
        let body = (mirror.text(&arguments)).or_else(|| argument.map(Value::to_string));
        let agrees = |text: &str| match argument.and_then(Value::as_f64) {
            // `42.0` is `42`.
            Some(number) => text.parse() == Ok(number),
            None => body.as_deref() == Some(text),
        };
        expect_encoded(sent, mirror.name(), body.as_deref(), agrees)?;
        if mirror.can_mirror(&arguments) {
            continue;
        }
        let path = mirror.path().join(".");
        fault = Some(match argument {
            Some(Value::Number(_)) => format!("`{path}` must be an integer between -2^53 and 2^53"),
            Some(_) => format!("`{path}` must be a string, a boolean or an integer"),
            // serde reads more than the schema says, such as a struct from a list.
            None => return Err(mismatch(mirror.name(), "needs objects above its argument")),
        });
    }
    Ok(fault)
}

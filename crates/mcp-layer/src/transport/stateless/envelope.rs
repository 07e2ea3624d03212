//! What every stateless request says of itself, in `_meta` and again in its headers.

use crate::{
    ProtocolError,
    call::Profile,
    message::Request,
    protocol::{ErrorCode, Level, ProtocolVersion, headers, meta},
    routing::Target,
    transport::{Exchange, Refusal},
    util::json,
};
use bytes::Bytes;
use http::HeaderMap;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::borrow::Cow;

pub(super) struct Envelope {
    pub(super) version: ProtocolVersion,
    pub(super) profile: Box<Profile>,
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
                    .header(headers::PROTOCOL_VERSION)
                    .unwrap_or_default(),
            )?;
            return Err(missing(meta::PROTOCOL_VERSION).into());
        };
        expect_plain(sent, headers::PROTOCOL_VERSION, &declared)?;
        let version = served(exchange, &declared)?;

        expect_plain(sent, headers::METHOD, &request.method)?;
        if headers::name_parameter(&request.method).is_some()
            && let Some(name) = &request.params.name
        {
            expect(
                headers::NAME,
                decoded(sent, headers::NAME)?.as_deref(),
                Some(name),
            )?;
        }

        let capabilities = fields
            .capabilities
            .as_ref()
            .ok_or_else(|| missing(meta::CLIENT_CAPABILITIES))?;
        let limit = exchange.server.settings.max_client_info_size;
        let parts = || fields.client_info.iter().chain([capabilities]);
        if parts().any(|part| json::is_too_dense(part)) {
            return Err(Profile::too_long(limit).into());
        }
        let mut profile = Box::new(Profile {
            capabilities: object(capabilities, meta::CLIENT_CAPABILITIES)?,
            info: fields
                .client_info
                .as_ref()
                .map(|info| object(info, meta::CLIENT_INFO))
                .transpose()?,
        });
        let profile_bytes = if parts().map(Bytes::len).sum::<usize>() > limit {
            Profile::parsed_bytes(&profile.shrink_to(limit)?)
        } else {
            parts().map(|part| Profile::parsed_bytes(part)).sum()
        };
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

fn field<T: DeserializeOwned>(json: &Bytes, key: &str) -> Result<T, ProtocolError> {
    json::parse(json).map_err(|fault| {
        ProtocolError::invalid_params(format!("`{key}` in `_meta` is invalid: {fault}"))
    })
}

fn object<T: DeserializeOwned>(json: &Bytes, key: &str) -> Result<T, ProtocolError> {
    if json::is_object(json) {
        field(json, key)
    } else {
        Err(ProtocolError::invalid_params(format!(
            "`{key}` in `_meta` must be an object"
        )))
    }
}

fn mismatch(header: &str, fault: &str) -> ProtocolError {
    ProtocolError::new(
        ErrorCode::HEADER_MISMATCH,
        format!("the header {header} {fault}"),
    )
}

/// A gateway may have routed by another copy than the one that we would check.
fn only<'a>(sent: &'a HeaderMap, header: &str) -> Result<Option<&'a [u8]>, ProtocolError> {
    let mut values = sent.get_all(header).iter();
    let first = values.next();
    if values.any(|other| Some(other) != first) {
        return Err(mismatch(header, "is sent twice, with different values"));
    }
    Ok(first.map(|value| value.as_bytes().trim_ascii()))
}

fn decoded<'a>(sent: &'a HeaderMap, header: &str) -> Result<Option<Cow<'a, str>>, ProtocolError> {
    let decode = |value| {
        headers::decode_value(value).ok_or_else(|| {
            mismatch(
                header,
                "is neither visible ASCII nor valid `=?base64?...?=`",
            )
        })
    };
    only(sent, header)?.map(decode).transpose()
}

fn expect_plain(sent: &HeaderMap, header: &str, body: &str) -> Result<(), ProtocolError> {
    match only(sent, header)? {
        Some(value) if value == body.as_bytes() => Ok(()),
        value => expect(
            header,
            value.map(String::from_utf8_lossy).as_deref(),
            Some(body),
        ),
    }
}

fn expect(header: &str, sent: Option<&str>, body: Option<&str>) -> Result<(), ProtocolError> {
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

pub(super) async fn check_param_headers(
    exchange: &Exchange,
    target: &Target,
) -> Result<(), ProtocolError> {
    let Some((mirrors, arguments)) = target
        .mirrored(exchange.server.settings.convert_arguments)
        .await
    else {
        return Ok(());
    };
    for mirror in mirrors {
        // serde reads more than the schema says, such as a struct from a list.
        if !mirror.can_mirror(&arguments) {
            let fault =
                "needs its argument to be a string, a boolean or an integer between -2^53 and 2^53";
            return Err(mismatch(mirror.name(), fault));
        }
        let sent = decoded(&exchange.parts.headers, mirror.name())?;
        let body = mirror.text(&arguments);
        let sent = match mirror.argument(&arguments) {
            // `42.0` is `42`.
            Some(Value::Number(_)) => sent.map(|sent| {
                sent.parse()
                    .ok()
                    .and_then(json::whole)
                    .map_or(sent, |integer| integer.to_string().into())
            }),
            _ => sent,
        };
        expect(mirror.name(), sent.as_deref(), body.as_deref())?;
    }
    Ok(())
}

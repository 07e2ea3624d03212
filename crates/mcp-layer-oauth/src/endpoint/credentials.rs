//! Which client calls the token or revocation endpoint.

use super::params::Params;
use crate::{
    error::{
        ErrorCode::{InvalidClient, InvalidGrant, InvalidRequest},
        OAuthError,
    },
    secret::Digest,
    server::Server,
};
use axum::http::{HeaderMap, header};
use base64::{Engine, prelude::BASE64_STANDARD};

pub(super) const METHODS: [&str; 3] = ["none", "client_secret_basic", "client_secret_post"];

/// A client that has given its secret, if it has one.
pub(super) struct Requester<'a> {
    server: &'a Server,
    /// A client with no secret need not name itself to refresh or revoke.
    id: Option<String>,
}

fn form_decoded(text: &str) -> String {
    let whole = text.replace('&', "%26").replace('=', "%3D");
    let decoded = form_urlencoded::parse(whole.as_bytes()).next();
    decoded
        .map(|(text, _)| text.into_owned())
        .unwrap_or_default()
}

/// The id and secret in a Basic header, as they are written. Other schemes are ignored.
fn basic(headers: &HeaderMap) -> Result<Option<(String, String)>, OAuthError> {
    let value = headers
        .get(header::AUTHORIZATION)
        .and_then(|it| it.to_str().ok());
    let Some((_, encoded)) = (value.and_then(|value| value.split_once(' ')))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))
    else {
        return Ok(None);
    };
    let decode = || {
        let text = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
        let (id, secret) = text.split_once(':')?;
        Some((id.to_owned(), secret.to_owned()))
    };
    let malformed = || InvalidClient.because("the Authorization header is malformed");
    decode().ok_or_else(malformed).map(Some)
}

impl<'a> Requester<'a> {
    pub(super) fn authenticate(
        server: &'a Server,
        headers: &HeaderMap,
        params: &Params,
    ) -> Result<Self, OAuthError> {
        if params.get("client_assertion")?.is_some() {
            let methods = METHODS.join(", ");
            return Err(
                InvalidClient.because(format!("a client's method must be one of {methods}"))
            );
        }
        let (named, posted) = (params.get("client_id")?, params.get("client_secret")?);
        let (id, mut secrets) = match basic(headers)? {
            Some(_) if posted.is_some() => {
                return Err(InvalidRequest.because("the client has sent its secret in two ways"));
            }
            // The RFC has both parts form-encoded, and many clients do not do that.
            Some((id, secret)) => {
                let is_plain = server.clients.is_configured(&id);
                let id = if is_plain { id } else { form_decoded(&id) };
                (Some(id), vec![form_decoded(&secret), secret])
            }
            None => (
                named.map(Into::into),
                posted.into_iter().map(Into::into).collect(),
            ),
        };
        if named.is_some() && named != id.as_deref() {
            return Err(
                InvalidRequest.because("`client_id` is not that of the Authorization header")
            );
        }
        secrets.retain(|secret| !secret.is_empty());

        let expected = id
            .as_deref()
            .map(|id| server.clients.secret_of(&server.urls, id));
        match expected.transpose()?.flatten() {
            Some(expected) if secrets.iter().any(|it| Digest::of(it) == expected) => {}
            None if secrets.is_empty() => {}
            _ => return Err(InvalidClient.because("the client's secret is wrong or missing")),
        }
        Ok(Self { server, id })
    }

    pub(super) fn require_id(&self) -> Result<(), OAuthError> {
        let missing = || InvalidRequest.because("`client_id` is missing");
        self.id.as_ref().map(drop).ok_or_else(missing)
    }

    /// Fails unless it may use what was issued to the client `id`.
    pub(super) fn check_is(&self, id: &str) -> Result<(), OAuthError> {
        match &self.id {
            Some(own) if own == id => Ok(()),
            Some(_) => Err(InvalidGrant.because("it was issued to another client")),
            None => match self.server.clients.secret_of(&self.server.urls, id)? {
                Some(_) => Err(InvalidClient.because("the client's id and secret are missing")),
                None => Ok(()),
            },
        }
    }
}

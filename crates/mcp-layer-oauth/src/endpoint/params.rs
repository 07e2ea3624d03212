use crate::{
    error::{
        ErrorCode::{InvalidRequest, InvalidTarget},
        OAuthError,
    },
    urls::Urls,
};
use axum::{
    body::{Body, Bytes, to_bytes},
    http::{HeaderMap, header},
};

const MAX_BODY_BYTES: usize = 64 << 10;
const FORM: &str = "application/x-www-form-urlencoded";

/// A query or a form. A parameter with no value counts as absent (RFC 6749, 3.1).
pub(super) struct Params(Vec<(String, String)>);

pub(super) async fn read_body(body: Body) -> Result<Bytes, OAuthError> {
    let too_long = |_| InvalidRequest.because("the body is longer than 64 KiB, or broke off");
    to_bytes(body, MAX_BODY_BYTES).await.map_err(too_long)
}

impl Params {
    pub(super) fn parse(encoded: &[u8]) -> Self {
        let pairs = form_urlencoded::parse(encoded).into_owned();
        Self(pairs.filter(|(_, value)| !value.is_empty()).collect())
    }

    pub(super) async fn of_form(headers: &HeaderMap, body: Body) -> Result<Self, OAuthError> {
        let sent = headers
            .get(header::CONTENT_TYPE)
            .and_then(|it| it.to_str().ok());
        let essence = sent.and_then(|sent| sent.split(';').next());
        if !essence.is_some_and(|essence| essence.trim().eq_ignore_ascii_case(FORM)) {
            return Err(InvalidRequest.because(format!("Content-Type must be {FORM}")));
        }
        Ok(Self::parse(&read_body(body).await?))
    }

    fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        let named = self.0.iter().filter(move |(other, _)| other == name);
        named.map(|(_, value)| value.as_str())
    }

    pub(super) fn get(&self, name: &'static str) -> Result<Option<&str>, OAuthError> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(InvalidRequest.because(format!("`{name}` is given more than once"))),
        }
    }

    pub(super) fn require(&self, name: &'static str) -> Result<&str, OAuthError> {
        self.get(name)?
            .ok_or_else(|| InvalidRequest.because(format!("`{name}` is missing")))
    }

    /// There is only one resource, so a client need not name it (RFC 8707, 2.1).
    pub(super) fn check_resource(&self, urls: &Urls) -> Result<(), OAuthError> {
        match self.all("resource").find(|sent| !urls.is_resource(sent)) {
            None => Ok(()),
            Some(sent) => {
                Err(InvalidTarget
                    .because(format!("`resource` must be {}, not {sent}", urls.resource)))
            }
        }
    }
}

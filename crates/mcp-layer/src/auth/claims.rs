//! What a token's claims must say, whether they come from a JWT or from introspection.

use super::{Caller, VerifyError};
use crate::{
    protocol::JsonObject,
    util::{clock, json},
};
use reqwest::Url;
use serde_json::Value;
use std::{
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

/// How far ahead the issuer's clock may be, for `nbf`. Expiry gets no such allowance.
const CLOCK_SKEW: Duration = Duration::from_secs(5);
const STANDARD_SCOPE_CLAIMS: [&str; 2] = ["scope", "scp"];

type IssuerFilter = Arc<dyn Fn(&str) -> bool + Send + Sync>;

#[derive(Clone)]
pub(super) struct ClaimRules {
    pub(super) issuer: String,
    pub(super) other_issuers: Option<IssuerFilter>,
    pub(super) audiences: Vec<String>,
    pub(super) audience_claim: String,
    pub(super) subject_claim: String,
    pub(super) scope_claims: Vec<String>,
    pub(super) required: Vec<(String, Value)>,
}

pub(super) fn invalid(reason: impl Into<String>) -> VerifyError {
    VerifyError::Invalid(reason.into())
}

/// A name that starts with `/` is a JSON pointer.
fn find<'a>(claims: &'a Value, name: &str) -> Option<&'a Value> {
    let found = if name.starts_with('/') {
        claims.pointer(name)
    } else {
        claims.get(name)
    };
    found.filter(|value| !value.is_null())
}

fn require<'a>(claims: &'a Value, name: &str) -> Result<&'a Value, VerifyError> {
    find(claims, name).ok_or_else(|| invalid(format!("it has no `{name}` claim")))
}

fn one_or_many(claim: &Value) -> &[Value] {
    claim
        .as_array()
        .map_or(std::slice::from_ref(claim), Vec::as_slice)
}

fn texts(claim: &Value) -> impl Iterator<Item = &str> {
    one_or_many(claim).iter().filter_map(Value::as_str)
}

fn time(claims: &Value, name: &str) -> Result<Option<SystemTime>, VerifyError> {
    let read = |seconds: &Value| {
        UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(seconds.as_f64()?).ok()?)
    };
    let malformed = || invalid(format!("its `{name}` claim is malformed"));
    (find(claims, name).map(|seconds| read(seconds).ok_or_else(malformed))).transpose()
}

/// Clients and issuers rewrite a URL's case, default port and trailing slash as they pass it on.
fn is_same_audience(ours: &str, theirs: &str) -> bool {
    let normal = |text: &str| {
        let url = Url::parse(text).ok()?;
        let is_web = matches!(url.scheme(), "http" | "https");
        is_web.then(|| url.as_str().trim_end_matches('/').to_owned())
    };
    ours == theirs || normal(ours).is_some_and(|ours| normal(theirs) == Some(ours))
}

impl ClaimRules {
    pub(super) fn new(issuer: &str, audience: &str) -> Self {
        Self {
            issuer: issuer.to_owned(),
            other_issuers: None,
            audiences: vec![audience.to_owned()],
            audience_claim: "aud".into(),
            subject_claim: "sub".into(),
            scope_claims: STANDARD_SCOPE_CLAIMS.map(Into::into).into(),
            required: Vec::new(),
        }
    }

    /// The issuer has vouched for the claims, so a mismatch is most likely in the settings.
    pub(super) fn caller(&self, claims: JsonObject) -> Result<Caller, VerifyError> {
        let claims = Value::Object(claims);
        let issuer = self.check_issuer(&claims)?;
        self.check_audience(&claims)?;
        let expires_at = time(&claims, "exp")?;
        if expires_at.is_some_and(|end| end <= clock::now()) {
            return Err(invalid("it has expired"));
        }
        if time(&claims, "nbf")?.is_some_and(|start| start > clock::now() + CLOCK_SKEW) {
            return Err(invalid("it is not valid yet"));
        }
        if find(&claims, "cnf").is_some() {
            return Err(invalid(
                "it is bound to a key (`cnf`), and only bearer tokens are accepted",
            ));
        }
        for (name, value) in &self.required {
            let found = require(&claims, name)?;
            if found != value && !one_or_many(found).contains(value) {
                return Err(invalid(format!("its `{name}` claim has the wrong value")));
            }
        }

        let mut caller = Caller::new(issuer, self.subject(&claims)?);
        caller = caller.with_scopes(self.scopes(&claims));
        if let Some(expires_at) = expires_at {
            caller = caller.with_expiry(expires_at);
        }
        if let Value::Object(claims) = claims {
            for (name, value) in claims {
                caller = caller.with_claim(name, value);
            }
        }
        Ok(caller)
    }

    fn check_issuer<'a>(&self, claims: &'a Value) -> Result<&'a str, VerifyError> {
        let found = require(claims, "iss")?;
        let is_accepted = |issuer: &&str| {
            *issuer == self.issuer || (self.other_issuers.as_ref()).is_some_and(|is| is(issuer))
        };
        texts(found).find(is_accepted).ok_or_else(|| {
            tracing::warn!(
                expected = self.issuer,
                found = json::clip(&found.to_string()),
                "refused a token from another issuer"
            );
            invalid("it is from another issuer")
        })
    }

    fn check_audience(&self, claims: &Value) -> Result<(), VerifyError> {
        let found = find(claims, &self.audience_claim);
        let is_ours = |theirs| (self.audiences.iter()).any(|ours| is_same_audience(ours, theirs));
        if found.is_some_and(|found| texts(found).any(is_ours)) {
            return Ok(());
        }
        tracing::warn!(
            claim = self.audience_claim,
            expected = ?self.audiences,
            found = found.map(|found| json::clip(&found.to_string())),
            "refused a token for another audience"
        );
        require(claims, &self.audience_claim)?;
        Err(invalid("it is for another audience"))
    }

    fn subject(&self, claims: &Value) -> Result<String, VerifyError> {
        match require(claims, &self.subject_claim)? {
            Value::String(subject) if !subject.is_empty() => Ok(subject.clone()),
            Value::Number(subject) => Ok(subject.to_string()),
            _ => Err(invalid("its subject is malformed")),
        }
    }

    fn scopes<'a>(&self, claims: &'a Value) -> Vec<&'a str> {
        let mut scopes = Vec::new();
        for name in &self.scope_claims {
            let Some(claim) = find(claims, name) else {
                continue;
            };
            // A group named "not admin" must not give the scope `admin`.
            if claim.is_array() && !STANDARD_SCOPE_CLAIMS.contains(&name.as_str()) {
                scopes.extend(texts(claim));
            } else {
                scopes.extend(texts(claim).flat_map(str::split_whitespace));
            }
        }
        scopes
    }
}

/// The builder methods of a verifier with the field `rules`.
macro_rules! claim_methods {
    () => {
        /// Also accepts tokens for this audience.
        #[must_use]
        pub fn audience(mut self, audience: &str) -> Self {
            self.rules.audiences.push(audience.to_owned());
            self
        }

        /// Reads the audience from this claim, such as Cognito's `client_id`. Default: `aud`.
        #[must_use]
        pub fn audience_claim(mut self, name: &str) -> Self {
            self.rules.audience_claim = name.to_owned();
            self
        }

        /// Reads the caller's subject from this claim, such as Entra's `oid`. Default: `sub`.
        #[must_use]
        pub fn subject_claim(mut self, name: &str) -> Self {
            self.rules.subject_claim = name.to_owned();
            self
        }

        /// Reads scopes from these claims. Each claim may be a string or a list. Default: `scope`
        /// and `scp`.
        ///
        /// A name that starts with `/` is a JSON pointer, such as `/realm_access/roles`.
        #[must_use]
        pub fn scope_claims(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
            self.rules.scope_claims = names.into_iter().map(Into::into).collect();
            self
        }

        /// Refuses a token unless this claim has this value, or is a list that holds it.
        #[must_use]
        pub fn require_claim(mut self, name: &str, value: impl Into<serde_json::Value>) -> Self {
            self.rules.required.push((name.to_owned(), value.into()));
            self
        }

        /// Also accepts the issuers for which `is_accepted` holds, as when each tenant has its own
        /// issuer.
        ///
        /// Their tokens must pass the same checks. [`Caller::issuer`] is the issuer that the token
        /// names.
        #[must_use]
        pub fn other_issuers<F>(mut self, is_accepted: F) -> Self
        where
            F: Fn(&str) -> bool + Send + Sync + 'static,
        {
            self.rules.other_issuers = Some(std::sync::Arc::new(is_accepted));
            self
        }
    };
}

pub(super) use claim_methods;

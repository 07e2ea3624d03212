use super::addresses::{Peer, Reach};
use http::{Response, StatusCode, header::WWW_AUTHENTICATE};
use http_auth::ChallengeParser;
use std::collections::BTreeSet;

/// A refusal that another token might overcome.
#[derive(Clone)]
pub(super) struct Challenge {
    /// The token was good, and lacked a scope.
    pub(super) is_step_up: bool,
    pub(super) scopes: BTreeSet<String>,
    pub(super) metadata_url: Option<String>,
    pub(super) peer: Option<Reach>,
}

impl Challenge {
    /// A 401 with no header, or with one that is malformed, still leads to the well-known paths.
    pub(super) fn of<B>(response: &Response<B>) -> Option<Self> {
        let status = response.status();
        if !matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            return None;
        }
        let lines = response.headers().get_all(WWW_AUTHENTICATE).iter();
        let bearer = (lines.filter_map(|line| line.to_str().ok()))
            .flat_map(|line| ChallengeParser::new(line).map_while(Result::ok))
            .find(|challenge| challenge.scheme.eq_ignore_ascii_case("bearer"));
        let parameter = |name: &str| {
            let mut all = bearer.iter().flat_map(|challenge| &challenge.params);
            let (_, value) = all.find(|(other, _)| other.eq_ignore_ascii_case(name))?;
            Some(value.to_unescaped())
        };
        let is_step_up = parameter("error").is_some_and(|error| error == "insufficient_scope");
        let scopes = parameter("scope").unwrap_or_default();
        (is_step_up || status == StatusCode::UNAUTHORIZED).then(|| Self {
            is_step_up,
            scopes: scopes.split_whitespace().map(Into::into).collect(),
            metadata_url: parameter("resource_metadata"),
            peer: response
                .extensions()
                .get()
                .map(|Peer(address)| Reach::of(*address)),
        })
    }
}

use super::addresses::{Peer, Reach};
use http::{Response, StatusCode, header::WWW_AUTHENTICATE};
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

fn bearer_parameter(line: &str, name: &str) -> Option<String> {
    let Ok(challenges) = http_auth::parse_challenges(line) else {
        return scan_for(line, name);
    };
    let bearer = challenges
        .iter()
        .find(|it| it.scheme.eq_ignore_ascii_case("bearer"))?;
    let (_, value) = bearer
        .params
        .iter()
        .find(|(other, _)| other.eq_ignore_ascii_case(name))?;
    Some(value.to_unescaped())
}

/// Servers write this header by hand, and leave out quotes, commas and escapes.
fn scan_for(line: &str, name: &str) -> Option<String> {
    let (lower, start) = (line.to_ascii_lowercase(), format!("{name}="));
    let scheme = lower.find("bearer")?;
    let is_parameter = |index: &usize| *index > scheme && lower[..*index].ends_with([' ', ',']);
    let index = lower
        .match_indices(&start)
        .map(|(index, _)| index)
        .find(is_parameter)?;
    let rest = &line[index + start.len()..];
    let value = match rest.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next(),
        None => rest.split([' ', ',']).next(),
    };
    value.map(Into::into)
}

impl Challenge {
    /// A 401 with no header still leads to the well-known paths.
    pub(super) fn of<B>(response: &Response<B>) -> Option<Self> {
        let status = response.status();
        if !matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            return None;
        }
        let lines = response.headers().get_all(WWW_AUTHENTICATE).iter();
        let lines: Vec<_> = lines
            .map(|line| String::from_utf8_lossy(line.as_bytes()))
            .collect();
        let parameter = |name| lines.iter().find_map(|line| bearer_parameter(line, name));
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

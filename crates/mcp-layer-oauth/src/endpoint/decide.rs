//! A browser posts the consent form, and is sent back to the client.

use super::{params::Params, with_parameters};
use crate::{
    ReturnTo, User,
    clock::Time,
    error::{
        ErrorCode::{AccessDenied, InvalidRequest},
        OAuthError,
    },
    grant::Terms,
    login::Login,
    page,
    seal::Sealed,
    server::Server,
};
use axum::{
    body::Body,
    extract::Request,
    http::{HeaderMap, header, request::Parts},
    response::{IntoResponse, Redirect, Response},
};
use serde::{Deserialize, Serialize};
use std::time::Duration;

const FORM_LIFETIME: Duration = Duration::from_secs(10 * 60);

/// What a consent page showed, and to whom. Nobody else can get one for that user.
#[derive(Serialize, Deserialize)]
pub(super) struct Form {
    subject: String,
    terms: Terms,
    state: Option<String>,
    expires_at: Time,
}

impl Sealed for Form {
    const PREFIX: &str = "mcp_cf1_";
}

impl Form {
    pub(super) fn new(user: &User, terms: Terms, state: Option<&str>) -> Self {
        Self {
            subject: user.subject().to_owned(),
            terms,
            state: state.map(Into::into),
            expires_at: Time::now().plus(FORM_LIFETIME),
        }
    }
}

/// The redirect URI with a code or an error. `iss` guards against mix-up attacks (RFC 9207).
pub(super) fn response_uri(
    server: &Server,
    redirect_uri: &str,
    state: Option<&str>,
    outcome: Result<&str, &OAuthError>,
) -> String {
    let mut parameters = match outcome {
        Ok(code) => vec![("code", code)],
        Err(error) => vec![
            ("error", error.code.as_str()),
            ("error_description", &error.description),
        ],
    };
    let issuer = server.urls.issuer();
    parameters.extend(state.map(|state| ("state", state)));
    parameters.push(("iss", &issuer));
    with_parameters(redirect_uri, parameters)
}

/// It holds even if the application's own CORS settings let another site read the form.
fn is_from_another_site(server: &Server, headers: &HeaderMap) -> bool {
    match (headers.get("sec-fetch-site"), headers.get(header::ORIGIN)) {
        (Some(site), _) => site != "same-origin",
        (None, Some(origin)) => *origin != server.urls.issuer_origin,
        (None, None) => false,
    }
}

pub(super) async fn serve(server: &Server, login: &Login, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    if is_from_another_site(server, &parts.headers) {
        return page::error(
            server,
            &AccessDenied.because("the form was sent from another site"),
        );
    }
    let logged_in = match login.check(&server.urls, &parts).await {
        Ok(logged_in) => logged_in,
        Err(response) => return response,
    };
    let response = match decide(server, &logged_in.user, &parts, body).await {
        Ok(uri) => Redirect::to(&uri).into_response(),
        Err(error) => page::error(server, &error),
    };
    logged_in.with_cookies(response)
}

/// Gives the URI to send the browser to.
async fn decide(
    server: &Server,
    user: &User,
    parts: &Parts,
    body: Body,
) -> Result<String, OAuthError> {
    let params = Params::of_form(&parts.headers, body).await?;
    let form = server.sealer.open(params.require("token")?);
    let Some(Form {
        subject,
        mut terms,
        state,
        expires_at,
    }) = form
    else {
        return Err(InvalidRequest
            .because("the form is not from this server; start again in the application"));
    };
    if subject != user.subject() {
        return Err(AccessDenied
            .because("the form was shown to another user; start again in the application"));
    }
    if expires_at.has_passed() {
        return Ok(ReturnTo::new(&server.urls, &parts.uri).path().to_owned());
    }

    // The user may have lost a role since the page was shown.
    let is_still_allowed =
        |name: &String| (server.scopes.find(name)).is_some_and(|it| it.can_be_granted_by(user));
    terms.scopes.retain(is_still_allowed);
    let outcome = match params.require("decision")? {
        "approve" => Ok(server.grants.approve(user, &terms).await?.text()),
        "deny" => Err(AccessDenied.because("the user has denied the request")),
        _ => return Err(InvalidRequest.because("`decision` must be approve or deny")),
    };
    Ok(response_uri(
        server,
        &terms.redirect_uri,
        state.as_deref(),
        outcome.as_deref(),
    ))
}

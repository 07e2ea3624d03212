//! A browser brings an authorization request, and gets the consent page.

use super::{
    decide::{Form, response_uri},
    params::Params,
};
use crate::{
    ClientSource, Consent, ReturnTo, User,
    client::Destination,
    error::{
        ErrorCode::{InvalidRequest, UnsupportedResponseType},
        OAuthError,
    },
    grant::Terms,
    login::Login,
    page,
    secret::Digest,
    server::Server,
};
use axum::{
    extract::Request,
    http::request::Parts,
    response::{IntoResponse, Redirect, Response},
};

/// It comes back twice in the consent form, whose size is limited too.
const MAX_QUERY_BYTES: usize = 8 << 10;

pub(super) async fn serve(server: &Server, login: &Login, request: Request) -> Response {
    let (parts, _) = request.into_parts();
    let query = parts.uri.query().unwrap_or_default();
    if query.len() > MAX_QUERY_BYTES {
        return page::error(
            server,
            &InvalidRequest.because("the request is longer than 8 KiB"),
        );
    }
    let params = Params::parse(query.as_bytes());
    if let Err(error) = check_before_login(server, &params) {
        return page::error(server, &error);
    }
    // A stranger can then neither make the server fetch, nor bounce a browser off it.
    let logged_in = match login.check(&server.urls, &parts).await {
        Ok(logged_in) => logged_in,
        Err(response) => return response,
    };
    let response = ask(server, &logged_in.user, &params, &parts).await;
    logged_in.with_cookies(response.unwrap_or_else(|error| page::error(server, &error)))
}

/// Spares the user a login for a request that cannot be answered.
fn check_before_login(server: &Server, params: &Params) -> Result<(), OAuthError> {
    let id = params.require("client_id")?;
    if !server.clients.has_document(id) {
        let client = server.clients.find(&server.urls, id)?;
        client.choose_redirect(params.get("redirect_uri")?)?;
    }
    Ok(())
}

/// Fails while there is no redirect URI to which an error may go.
async fn ask(
    server: &Server,
    user: &User,
    params: &Params,
    parts: &Parts,
) -> Result<Response, OAuthError> {
    let id = params.require("client_id")?;
    let client = server.clients.fetch(&server.urls, id, user).await?;
    let (redirect_uri, destination) = client.choose_redirect(params.get("redirect_uri")?)?;
    let state = params.get("state")?;
    let (challenge, scopes) = match check(server, params) {
        Ok(checked) => checked,
        Err(error) => {
            let back = response_uri(server, redirect_uri, state, Err(&error));
            // Anyone can register a web address, and then send victims there through this server
            // (RFC 9700, 4.11.2).
            let is_trusted = *client.source() == ClientSource::Configuration
                || matches!(destination, Destination::Loopback(_));
            if !is_trusted {
                return Ok(page::error_with_link(server, &error, &back, &destination));
            }
            error.log();
            return Ok(Redirect::to(&back).into_response());
        }
    };

    let (scopes, withheld) = server.scopes.requested(scopes, user);
    let terms = Terms::new(&client, redirect_uri, &scopes, challenge);
    let consent = Consent {
        server_name: &server.name,
        user,
        client: &client,
        redirect_uri,
        destination,
        scopes,
        withheld,
        action: ReturnTo::new(&server.urls, &parts.uri),
        token: server.sealer.seal(&Form::new(user, terms, state)),
        parts,
    };
    Ok(page::protected((server.consent_page)(&consent)))
}

/// What the consent page and an approval would do together.
pub(crate) async fn approve(
    server: &Server,
    user: &User,
    query: &str,
) -> Result<String, OAuthError> {
    let params = Params::parse(query.as_bytes());
    let client = (server
        .clients
        .fetch(&server.urls, params.require("client_id")?, user))
    .await?;
    let (redirect_uri, _) = client.choose_redirect(params.get("redirect_uri")?)?;
    let (state, (challenge, scopes)) = (params.get("state")?, check(server, &params)?);
    let (scopes, _) = server.scopes.requested(scopes, user);
    let terms = Terms::new(&client, redirect_uri, &scopes, challenge);
    let code = server.grants.approve(user, &terms).await?.text();
    Ok(response_uri(server, redirect_uri, state, Ok(&code)))
}

/// Gives the PKCE challenge and the `scope` parameter.
fn check<'a>(server: &Server, params: &'a Params) -> Result<(Digest, &'a str), OAuthError> {
    if params.require("response_type")? != "code" {
        return Err(UnsupportedResponseType.because("`response_type` must be code"));
    }
    if params
        .get("response_mode")?
        .is_some_and(|mode| mode != "query")
    {
        return Err(InvalidRequest.because("`response_mode` must be query"));
    }
    let challenge = params.require("code_challenge")?;
    if params.get("code_challenge_method")? != Some("S256") {
        return Err(InvalidRequest.because("`code_challenge_method` must be S256"));
    }
    let challenge = Digest::parse(challenge.trim_end_matches('='))
        .ok_or_else(|| InvalidRequest.because("`code_challenge` must be a SHA-256 in base64url"))?;
    params.check_resource(&server.urls)?;
    Ok((challenge, params.get("scope")?.unwrap_or_default()))
}

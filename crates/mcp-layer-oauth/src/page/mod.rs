//! What a user sees. The templates escape all text, and the pages load and run nothing.

mod consent;

pub use self::consent::Consent;

use crate::{ClientSource, client::Destination, error::OAuthError, secret::Digest, server::Server};
use axum::{
    http::{HeaderValue, header},
    response::{Html, IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use std::sync::LazyLock;

const STYLE: &str = include_str!("style.css");

/// It has no `form-action`, which browsers would also apply to the redirect to the client.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    let style = BASE64_STANDARD.encode(Digest::of(STYLE).0);
    format!("default-src 'none'; base-uri 'none'; style-src 'sha256-{style}'")
});

pub(crate) type ConsentPage = Box<dyn Fn(&Consent<'_>) -> Response + Send + Sync>;

/// Keeps a page, the application's own too, out of frames and its address from other sites.
pub(crate) fn protected(page: impl IntoResponse) -> Response {
    let mut response = page.into_response();
    let headers = response.headers_mut();
    let no_frames = HeaderValue::from_static("frame-ancestors 'none'");
    headers.append(header::CONTENT_SECURITY_POLICY, no_frames);
    for (name, value) in [
        (header::X_FRAME_OPTIONS, "DENY"),
        // With `no-referrer`, the form's `Origin` would be `null`.
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
    response
}

fn layout(server_name: &str, title: &str, content: Markup) -> impl IntoResponse + use<> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · " (server_name) }
                style { (PreEscaped(STYLE)) }
            }
            body { main { p.server { (server_name) } (content) } }
        }
    };
    let policy = [(header::CONTENT_SECURITY_POLICY, POLICY.as_str())];
    (policy, Html(page.into_string()))
}

pub(crate) fn consent(consent: &Consent<'_>) -> impl IntoResponse + use<> {
    let (client, destination) = (consent.client(), consent.destination());
    let content = html! {
        h1 { "Allow " bdi { (client.name()) } " to use your account?" }
        p.quiet { "You are logged in as " strong { bdi { (consent.user().name()) } } "." }

        h2 { "It will be able to" }
        ul {
            li { "Use " (consent.server_name) " on your behalf" }
            @for scope in consent.scopes() {
                li { (scope.description()) " " code { (scope.name()) } }
            }
        }
        @if consent.withheld_scopes().next().is_some() {
            h2 { "It asks for more than your account can grant" }
            ul.withheld {
                @for scope in consent.withheld_scopes() {
                    li { (scope.description()) " " code { (scope.name()) } }
                }
            }
        }

        dl {
            dt { "You will be sent to" }
            dd { (destination) }
            @if let ClientSource::Document(host) = client.source() {
                dt { "The application is published by" }
                dd { (host) }
            }
        }
        @if consent.is_local() {
            p.warning {
                "That is a program on this device, and any program can use this name. "
                "Allow it only if you have just started signing in from one that you trust."
            }
        } @else if *client.source() == ClientSource::Registration {
            p.warning {
                "The application chose its own name. Allow it only if you trust "
                strong { (destination) } "."
            }
        }

        form method="post" action=(consent.form_action()) {
            input type="hidden" name="token" value=(consent.form_token());
            button type="submit" name="decision" value="deny" { "Deny" }
            button.primary type="submit" name="decision" value="approve" { "Allow" }
        }
    };
    layout(consent.server_name, "Allow access", content)
}

fn refusal(server: &Server, error: &OAuthError, way_on: Markup) -> Response {
    error.log();
    let content = html! {
        h1 { "This sign-in cannot go on" }
        p.quiet { "Nothing has been shared with the application." }
        dl { dt { code { (error.code.as_str()) } } dd.cause { (error.description) } }
        (way_on)
    };
    protected((
        error.status(),
        layout(&server.name, "Cannot sign in", content),
    ))
}

pub(crate) fn error(server: &Server, error: &OAuthError) -> Response {
    refusal(server, error, html! {})
}

/// Leaves it to the user whether to take the error to the client.
pub(crate) fn error_with_link(
    server: &Server,
    error: &OAuthError,
    uri: &str,
    destination: &Destination,
) -> Response {
    let link = html! { p { a href=(uri) { "Go on to " (destination.label()) } } };
    refusal(server, error, link)
}

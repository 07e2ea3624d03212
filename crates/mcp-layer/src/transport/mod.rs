//! The Streamable HTTP transport: checks a request, and hands it to the era that it belongs to.
//!
//! `session` and `stateless` know nothing of each other.

mod accept;
mod direct;
mod durable;
mod exchange;
mod limits;
mod notification;
mod origin;
mod output;
mod refusal;
mod session;
mod sse;
mod stateless;
mod tenant;

pub(crate) use self::{origin::normalise_origin, session::Polling};
#[cfg(fuzzing)]
pub(crate) use self::{session::EventId, stateless::Sealer};

use self::{exchange::Exchange, refusal::Refusal};
use crate::{
    auth::OAuth,
    message::{self, Incoming, Payload},
    protocol::{ProtocolVersion, UnknownVersion, method},
    server::Server,
    util::{
        header::{LAST_EVENT_ID, media_type},
        json,
    },
};
use axum::{
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
};
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header, request::Parts};
use http_body_util::{BodyExt, Limited};
use std::{sync::Arc, time::Duration};

/// Answers a request for the endpoint.
pub(crate) fn serve(server: Arc<Server>, request: Request) -> BoxFuture<'static, Response> {
    #[cfg(feature = "serve")]
    crate::server::ReachedServers::note(&server, &request);
    let respond = |server, request: Request| {
        let (parts, body) = request.into_parts();
        let parts = Box::new(parts);
        Box::pin(async {
            let served = dispatch(server, parts, body).await;
            never_stored(served.unwrap_or_else(Refusal::into_response))
        }) as BoxFuture<'static, Response>
    };
    match origin::check(&server.settings, &request) {
        Ok(None) => respond(server, request),
        Ok(Some(page)) => origin::with_cors(page, request, move |request| {
            respond(server.clone(), request)
        }),
        Err(refusal) => Box::pin(std::future::ready(never_stored(refusal.into_response()))),
    }
}

/// Every session has the same URL, so a proxy that kept one's 404 would serve it to the others.
fn never_stored(mut response: Response) -> Response {
    let media_type = response.headers().get(header::CONTENT_TYPE);
    if media_type.is_none_or(|it| it != "text/event-stream") {
        let no_store = const { HeaderValue::from_static("no-store") };
        response
            .headers_mut()
            .insert(header::CACHE_CONTROL, no_store);
    }
    response
}

async fn dispatch(
    server: Arc<Server>,
    mut parts: Box<Parts>,
    body: Body,
) -> Result<Response, Refusal> {
    if parts.method == Method::OPTIONS {
        return Ok((
            StatusCode::NO_CONTENT,
            [(header::ALLOW, server.allowed_methods())],
        )
            .into_response());
    }
    let mut is_anonymous = false;
    if let Some(oauth) = &server.settings.oauth {
        match oauth.authenticate(&mut parts.headers).await {
            Ok(Some(caller)) => drop(parts.extensions.insert(caller)),
            Ok(None) => is_anonymous = true,
            Err(denial) => {
                Box::pin(discard(body)).await;
                return Err(Refusal::denied(Some(oauth), denial));
            }
        }
    }

    let mut exchange = Exchange::new(server, parts)?;
    let has_sessions = exchange.server.has_sessions();
    let is_stateless = || exchange.session.is_none() && exchange.stateless_version().is_some();
    let names_a_stream = || exchange.session.is_some() || exchange.header(&LAST_EVENT_ID).is_some();
    let served = match exchange.parts.method {
        Method::POST => post(&mut exchange, body).await,
        Method::GET if has_sessions && names_a_stream() && !is_stateless() => {
            Box::pin(session::get(&exchange)).await
        }
        Method::GET => Ok(refusal::no_stream(&exchange)),
        Method::DELETE if has_sessions && !is_stateless() => {
            Box::pin(session::delete(&exchange)).await
        }
        _ => Err(Refusal::method_not_allowed(&exchange)),
    };
    let is_unauthorized = |response: &Response| response.status() == StatusCode::UNAUTHORIZED;
    if exchange.caller.is_some() && served.as_ref().is_ok_and(is_unauthorized) {
        tracing::warn!(
            "an extractor, layer or route answered 401 to a caller who is signed in; to know that user, it must read `Caller` from the request's extensions"
        );
    }
    match &exchange.server.settings.oauth {
        Some(oauth) if is_anonymous => Ok(with_challenge(served.into_response(), oauth)),
        _ => served,
    }
}

/// A server closes a connection whose request it has not read, just as the client goes on to use it
/// for signing in. A long or slow body is not worth the wait.
async fn discard(body: Body) {
    let (max_bytes, max_wait) = (256 << 10, Duration::from_secs(1));
    let mut body = Limited::new(body, max_bytes);
    let read = async { while let Some(Ok(_)) = body.frame().await {} };
    tokio::time::timeout(max_wait, read).await.ok();
}

/// A 401 from an extractor, a layer or a route must tell a client with no token where to sign in.
fn with_challenge(mut response: Response, oauth: &OAuth) -> Response {
    if response.status() == StatusCode::UNAUTHORIZED {
        let headers = response.headers_mut();
        let challenge = headers.entry(header::WWW_AUTHENTICATE);
        challenge.or_insert_with(|| oauth.challenge_to_sign_in());
    }
    response
}

async fn post(exchange: &mut Exchange, body: Body) -> Result<Response, Refusal> {
    check_content(&exchange.parts.headers)?;
    let body = exchange.read_body(body).await?;
    let payload = message::parse(&body, exchange.server.settings.messages)?;
    drop(body);
    match payload {
        Payload::One(message) if is_stateless(exchange, &message) => {
            stateless::post(exchange, message).await
        }
        payload => session::post(exchange, payload).await,
    }
}

/// A version that we do not know is taken for a newer one, whose client understands -32022.
fn is_stateless(exchange: &Exchange, message: &Incoming) -> bool {
    let is_not_of_sessions = |version: &Result<ProtocolVersion, UnknownVersion>| !matches!(version, Ok(version) if !version.is_stateless());
    if let Incoming::Request(request) = message {
        if request.params.meta.stateless_version().is_some() {
            return true;
        }
        if request.method == method::INITIALIZE {
            return false;
        }
    }
    exchange.version.as_ref().is_some_and(is_not_of_sessions)
}

fn check_content(headers: &HeaderMap) -> Result<(), Refusal> {
    let text = |name| {
        headers
            .get(name)
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
    };
    let unsupported = |message| Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
    if !media_type(headers).is_some_and(|sent| sent.eq_ignore_ascii_case(b"application/json")) {
        return unsupported(format!(
            "Content-Type must be application/json, not {}",
            json::quote(&text(header::CONTENT_TYPE).unwrap_or_default())
        ));
    }
    match text(header::CONTENT_ENCODING)
        .filter(|encoding| !encoding.trim().eq_ignore_ascii_case("identity"))
    {
        Some(encoding) => unsupported(format!(
            "the Content-Encoding {} is not decoded here",
            json::quote(&encoding)
        )),
        None => Ok(()),
    }
}

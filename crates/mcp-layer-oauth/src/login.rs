//! What passes between the server and the application's login.

use crate::{endpoint::with_parameters, urls::Urls};
use axum::{
    body::Body,
    extract::{FromRequestParts, Request},
    handler::Handler,
    http::{HeaderValue, StatusCode, Uri, header, request::Parts},
    response::{IntoResponse, Redirect, Response},
};
use futures_util::future::BoxFuture;
use mcp_layer::protocol::JsonObject;
use percent_encoding::{CONTROLS, utf8_percent_encode};
use serde_json::Value;
use std::sync::Arc;

/// Who is logged in. The handler given to [`router`](crate::AuthorizationServer::router) returns it.
#[derive(Debug, Clone)]
#[must_use]
pub struct User {
    subject: String,
    name: Option<String>,
    pub(crate) claims: JsonObject,
    pub(crate) restricted_scopes: Vec<String>,
}

impl User {
    /// The user with this id. The id must never be given to another person. Tools get the id as
    /// [`Caller::subject`](mcp_layer::auth::Caller::subject).
    pub fn new(subject: impl Into<String>) -> Self {
        Self {
            subject: subject.into(),
            name: None,
            claims: JsonObject::new(),
            restricted_scopes: Vec::new(),
        }
    }

    /// Sets what the consent page calls the user. Default: the subject.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Adds a fact, such as a tenant, that tools get from
    /// [`Caller::claim`](mcp_layer::auth::Caller::claim). The claim keeps the value that it had
    /// when the user approved.
    ///
    /// Claims travel in every access token, so keep them small. The server sets the claims
    /// `client_id` and `grant_id` itself.
    pub fn with_claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.claims.insert(name.into(), value.into());
        self
    }

    /// Lets this user grant these [restricted](crate::Scope::restricted) scopes.
    pub fn may_grant(mut self, scopes: impl IntoIterator<Item: Into<String>>) -> Self {
        (self.restricted_scopes).extend(scopes.into_iter().map(Into::into));
        self
    }

    /// The user's id.
    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// What to call the user.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.subject)
    }
}

/// The authorization server takes the `User` from the response. The `User` never reaches a browser.
impl IntoResponse for User {
    fn into_response(self) -> Response {
        let mut response = ().into_response();
        response.extensions_mut().insert(self);
        response
    }
}

/// Where the browser must come back to after logging in. It is an extractor for the handler given
/// to [`router`](crate::AuthorizationServer::router).
#[derive(Debug, Clone)]
pub struct ReturnTo {
    url: String,
    path_start: usize,
}

impl ReturnTo {
    /// The authorization endpoint, with the query of `uri`.
    pub(crate) fn new(urls: &Urls, uri: &Uri) -> Self {
        let (endpoint, query) = (urls.url_of(crate::urls::AUTHORIZE), uri.query());
        Self {
            url: format!("{endpoint}?{}", query.unwrap_or_default()),
            path_start: urls.issuer_origin.len(),
        }
    }

    /// The path and query, such as `/oauth/authorize?client_id=…`.
    pub fn path(&self) -> &str {
        &self.url[self.path_start..]
    }

    /// The whole URL, for a login on another host.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Redirects to `login`, with the [`path`](Self::path) in the query parameter `parameter`.
    pub fn redirect(&self, login: &str, parameter: &str) -> Redirect {
        let login = utf8_percent_encode(login, CONTROLS).to_string();
        Redirect::to(&with_parameters(&login, [(parameter, self.path())]))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for ReturnTo {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let fault = "`ReturnTo` is only for the handler given to `AuthorizationServer::router`";
        (parts.extensions.get().cloned()).ok_or((StatusCode::INTERNAL_SERVER_ERROR, fault))
    }
}

/// The application's handler, with its state.
pub(crate) struct Login(Arc<dyn Fn(Request) -> BoxFuture<'static, Response> + Send + Sync>);

pub(crate) struct LoggedIn {
    pub(crate) user: User,
    /// What the handler has set, for example to renew its session.
    cookies: Vec<HeaderValue>,
}

impl Login {
    pub(crate) fn new<H, T, S>(handler: H, state: S) -> Self
    where
        H: Handler<T, S>,
        S: Clone + Send + Sync + 'static,
    {
        Self(Arc::new(move |request| {
            Box::pin(handler.clone().call(request, state.clone()))
        }))
    }

    /// Fails with the handler's own response if nobody is logged in.
    pub(crate) async fn check(&self, urls: &Urls, parts: &Parts) -> Result<LoggedIn, Response> {
        let mut request = Request::from_parts(parts.clone(), Body::empty());
        (request.extensions_mut()).insert(ReturnTo::new(urls, &parts.uri));
        let mut response = (self.0)(request).await;
        let is_success = response.status().is_success();
        let Some(user) = (response.extensions_mut().remove::<User>()).filter(|_| is_success) else {
            // A browser would post the consent form to the login page (RFC 9700, 4.12).
            if matches!(response.status().as_u16(), 307 | 308) {
                *response.status_mut() = StatusCode::SEE_OTHER;
            }
            return Err(response);
        };
        if user.subject.is_empty() {
            let fault = "the login handler gave a `User` with an empty subject";
            tracing::error!("{fault}");
            return Err((StatusCode::INTERNAL_SERVER_ERROR, fault).into_response());
        }
        let cookies = response.headers().get_all(header::SET_COOKIE);
        let cookies = cookies.iter().cloned().collect();
        Ok(LoggedIn { user, cookies })
    }
}

impl LoggedIn {
    pub(crate) fn with_cookies(self, response: impl IntoResponse) -> Response {
        let mut response = response.into_response();
        for cookie in self.cookies {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
        response
    }
}

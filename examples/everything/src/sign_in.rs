//! An authorization server whose login believes anyone. The `auth` example has a real one.

use axum::{
    Form, Router,
    extract::Query,
    response::{Html, IntoResponse, Redirect},
    routing::get,
};
use axum_extra::extract::{CookieJar, cookie::Cookie};
use mcp_layer_oauth::{AuthorizationServer, ReturnTo, Scope, User};
use mcp_layer_redis::RedisStore;
use serde::Deserialize;

const LOGIN_PAGE: &str = r#"<!doctype html>
<title>Log in</title>
<form method="post"><label>Any name <input name="user" required></label> <button>Log in</button></form>"#;

pub(crate) fn server(
    resource: &str,
    redis: Option<RedisStore>,
    key: Option<&str>,
) -> AuthorizationServer {
    let mut builder = AuthorizationServer::builder(resource)
        .name("Everything")
        .scope(Scope::new("admin", "Reset the server"));
    if let Some(store) = redis {
        builder = builder.store(store);
    }
    if let Some(key) = key {
        builder = builder.key(key);
    }
    builder.build()
}

pub(crate) fn router(server: &AuthorizationServer) -> Router {
    server
        .router(logged_in)
        .route("/login", get(Html(LOGIN_PAGE)).post(log_in))
}

async fn logged_in(cookies: CookieJar, return_to: ReturnTo) -> Result<User, Redirect> {
    let name = cookies
        .get("user")
        .map(Cookie::value)
        .filter(|name| !name.is_empty());
    name.map(User::new)
        .ok_or_else(|| return_to.redirect("/login", "next"))
}

#[derive(Deserialize)]
struct Next {
    next: Option<String>,
}

#[derive(Deserialize)]
struct Login {
    user: String,
}

async fn log_in(
    cookies: CookieJar,
    Query(Next { next }): Query<Next>,
    Form(login): Form<Login>,
) -> impl IntoResponse {
    let cookie = Cookie::build(("user", login.user))
        .path("/")
        .http_only(true);
    // Any other address would make this an open redirector.
    let next = next.filter(|next| next.starts_with("/oauth/authorize?"));
    (
        cookies.add(cookie),
        Redirect::to(next.as_deref().unwrap_or("/login")),
    )
}

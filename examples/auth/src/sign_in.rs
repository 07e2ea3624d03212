//! Lets the application's users sign in to MCP hosts, and see and end those connections.

use crate::{
    grants::SqliteGrants,
    login::{self, account, failure},
};
use axum::{
    BoxError, Extension, Form, Router,
    extract::State,
    http::StatusCode,
    response::{ErrorResponse, Html, Redirect},
    routing::get,
};
use axum_extra::extract::CookieJar;
use maud::{DOCTYPE, html};
use mcp_layer::McpLayer;
use mcp_layer_oauth::{AuthorizationServer, ReturnTo, Scope, User};
use serde::Deserialize;
use sqlx::SqlitePool;

// A real application takes the key from its secrets, so that a copy of the database makes no tokens.
const KEY: &str = "
    CREATE TABLE IF NOT EXISTS sign_in_key AS SELECT hex(randomblob(32)) AS secret;
    SELECT secret FROM sign_in_key";

pub(crate) async fn app(
    mcp: McpLayer,
    resource: &str,
    database: SqlitePool,
) -> Result<Router, BoxError> {
    let key: String = sqlx::query_scalar(KEY).fetch_one(&database).await?;
    let sign_in = AuthorizationServer::builder(resource)
        .name("The auth example")
        .key(key)
        .store(SqliteGrants::open(database.clone()).await?)
        .scope(Scope::new("admin", "Reset everything").restricted())
        .build();

    let connections = get(connections)
        .post(disconnect)
        .layer(Extension(sign_in.clone()));
    Ok(login::router()
        .route("/connections", connections)
        .merge(sign_in.router(logged_in))
        .layer(mcp.oauth(sign_in.oauth()))
        .with_state(database))
}

async fn logged_in(
    State(database): State<SqlitePool>,
    cookies: CookieJar,
    return_to: ReturnTo,
) -> Result<User, ErrorResponse> {
    let account = account(&database, &cookies).await?;
    let account = account.ok_or_else(|| return_to.redirect("/login", "next"))?;
    Ok(User::new(account.id.to_string())
        .with_name(account.name)
        .may_grant(account.is_admin.then_some("admin")))
}

async fn connections(
    State(database): State<SqlitePool>,
    Extension(sign_in): Extension<AuthorizationServer>,
    cookies: CookieJar,
) -> Result<Html<String>, ErrorResponse> {
    let account = account(&database, &cookies)
        .await?
        .ok_or(Redirect::to("/login"))?;
    let grants = sign_in
        .grants(&account.id.to_string())
        .await
        .map_err(failure)?;
    let page = html! {
        (DOCTYPE)
        title { "Connections" }
        h1 { "Applications that " (account.name) " has connected" }
        @for grant in grants {
            form method="post" {
                (grant.client_name()) " at " (grant.redirect_uri()) " "
                button name="grant" value=(grant.id()) { "Disconnect" }
            }
        }
    };
    Ok(Html(page.into_string()))
}

#[derive(Deserialize)]
struct Chosen {
    grant: String,
}

async fn disconnect(
    State(database): State<SqlitePool>,
    Extension(sign_in): Extension<AuthorizationServer>,
    cookies: CookieJar,
    Form(Chosen { grant }): Form<Chosen>,
) -> Result<Redirect, StatusCode> {
    let account = account(&database, &cookies)
        .await?
        .ok_or(StatusCode::UNAUTHORIZED)?;
    sign_in
        .revoke(&account.id.to_string(), &grant)
        .await
        .map_err(failure)?;
    Ok(Redirect::to("/connections"))
}

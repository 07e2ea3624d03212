//! What the application had before: users, and a login that sets a session cookie.

use axum::{
    Form, Router,
    extract::{Query, State},
    http::StatusCode,
    response::{Html, IntoResponse, Redirect},
    routing::get,
};
use axum_extra::extract::{
    CookieJar,
    cookie::{Cookie, SameSite},
};
use serde::Deserialize;
use sqlx::{
    SqlitePool,
    sqlite::{SqliteConnectOptions, SqlitePoolOptions},
};

// A real application keeps password hashes, and lets its sessions expire.
const TABLES: &str = "
    CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY, name TEXT, password TEXT, is_admin BOOLEAN);
    CREATE TABLE IF NOT EXISTS sessions (id TEXT PRIMARY KEY, user INTEGER);
    INSERT OR IGNORE INTO users VALUES (1, 'reader', 'reader', FALSE), (2, 'admin', 'admin', TRUE);";

const PAGE: &str = r#"<!doctype html>
<title>Log in</title>
<p>The users are reader and admin. Each password is the user's name.
<form method="post">
  <label>Name <input name="user"></label>
  <label>Password <input name="password" type="password"></label>
  <button>Log in</button>
</form>"#;

pub(crate) struct Account {
    pub(crate) id: i64,
    pub(crate) name: String,
    pub(crate) is_admin: bool,
}

pub(crate) async fn open_database(file: &str) -> sqlx::Result<SqlitePool> {
    let options = SqliteConnectOptions::new()
        .filename(file)
        .create_if_missing(true);
    // A database in memory lasts only as long as its one connection.
    let pool = SqlitePoolOptions::new()
        .max_connections(1)
        .idle_timeout(None)
        .max_lifetime(None);
    let database = pool.connect_with(options).await?;
    sqlx::raw_sql(TABLES).execute(&database).await?;
    Ok(database)
}

pub(crate) fn failure(error: impl std::fmt::Display) -> StatusCode {
    eprintln!("{error}");
    StatusCode::INTERNAL_SERVER_ERROR
}

pub(crate) async fn account(
    database: &SqlitePool,
    cookies: &CookieJar,
) -> Result<Option<Account>, StatusCode> {
    let find = "SELECT users.id, name, is_admin FROM users JOIN sessions ON user = users.id WHERE sessions.id = ?";
    let row = sqlx::query_as(find).bind(cookies.get("session").map(Cookie::value));
    let row = row.fetch_optional(database).await.map_err(failure)?;
    Ok(row.map(|(id, name, is_admin)| Account { id, name, is_admin }))
}

pub(crate) fn router() -> Router<SqlitePool> {
    Router::new().route("/login", get(Html(PAGE)).post(log_in))
}

#[derive(Deserialize)]
struct Next {
    next: Option<String>,
}

#[derive(Deserialize)]
struct Credentials {
    user: String,
    password: String,
}

async fn log_in(
    State(database): State<SqlitePool>,
    cookies: CookieJar,
    Query(Next { next }): Query<Next>,
    Form(credentials): Form<Credentials>,
) -> Result<impl IntoResponse, StatusCode> {
    let start = "INSERT INTO sessions SELECT hex(randomblob(32)), id FROM users WHERE name = ? AND password = ? RETURNING id";
    let session = sqlx::query_scalar::<_, String>(start)
        .bind(credentials.user)
        .bind(credentials.password);
    let session = session.fetch_optional(&database).await.map_err(failure)?;
    // With `Strict`, a browser that comes from a host's site would look logged out.
    let cookie = Cookie::build(("session", session.ok_or(StatusCode::UNAUTHORIZED)?))
        .path("/")
        .http_only(true)
        .same_site(SameSite::Lax);
    // Any other address would make this an open redirector.
    let next = next.filter(|next| next.starts_with("/oauth/authorize?"));
    Ok((
        cookies.add(cookie),
        Redirect::to(next.as_deref().unwrap_or("/connections")),
    ))
}

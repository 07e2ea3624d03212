//! The service's own login, by a token for each user. It knows nothing of MCP.

use crate::notes::AppError;
use axum::{
    extract::{Request, State},
    http::{StatusCode, header::AUTHORIZATION},
    middleware::Next,
    response::{IntoResponse, Response},
};
use sqlx::SqlitePool;

/// Who is logged in.
#[derive(Clone, Copy)]
pub(crate) struct User(pub(crate) i64);

/// Gives the new user's token.
pub(crate) async fn add_user(pool: &SqlitePool) -> sqlx::Result<String> {
    sqlx::query_scalar("INSERT INTO users (token) VALUES (hex(randomblob(16))) RETURNING token")
        .fetch_one(pool)
        .await
}

pub(crate) async fn require(
    State(pool): State<SqlitePool>,
    mut request: Request,
    next: Next,
) -> Result<Response, AppError> {
    let header = request.headers().get(AUTHORIZATION);
    let token = header.and_then(|header| header.to_str().ok()?.strip_prefix("Bearer "));
    let user = sqlx::query_scalar("SELECT id FROM users WHERE token = ?")
        .bind(token)
        .fetch_optional(&pool)
        .await?;
    let Some(id) = user else {
        return Ok(StatusCode::UNAUTHORIZED.into_response());
    };
    request.extensions_mut().insert(User(id));
    Ok(next.run(request).await)
}

//! The REST service. Its lines for MCP are marked.

use axum::{
    Json, Router,
    extract::{Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::get,
};
use mcp_layer::{Change, McpHandle};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::{SqlitePool, sqlite::SqlitePoolOptions};

#[derive(Clone)]
pub(crate) struct AppState {
    pub(crate) pool: SqlitePool,
    pub(crate) mcp: McpHandle, // MCP
}

#[derive(Serialize, JsonSchema)] // MCP: `JsonSchema`
pub(crate) struct Note {
    id: i64,
    text: String,
}

#[derive(Deserialize, JsonSchema)] // MCP: `JsonSchema`
pub(crate) struct NewNote {
    text: String,
}

pub(crate) async fn database() -> sqlx::Result<SqlitePool> {
    // A database in memory lives only as long as its one connection.
    let options = SqlitePoolOptions::new()
        .max_connections(1)
        .idle_timeout(None)
        .max_lifetime(None);
    let pool = options.connect("sqlite::memory:").await?;
    sqlx::query("CREATE TABLE notes (id INTEGER PRIMARY KEY, text TEXT NOT NULL)")
        .execute(&pool)
        .await?;
    Ok(pool)
}

pub(crate) fn routes() -> Router<AppState> {
    Router::new()
        .route("/notes", get(list).post(create))
        .route("/notes/{id}", get(show))
}

pub(crate) async fn list(State(app): State<AppState>) -> Result<Json<Vec<Note>>, AppError> {
    let rows = sqlx::query_as("SELECT id, text FROM notes ORDER BY id")
        .fetch_all(&app.pool)
        .await?;
    Ok(Json(
        rows.into_iter()
            .map(|(id, text)| Note { id, text })
            .collect(),
    ))
}

async fn show(State(app): State<AppState>, Path(id): Path<i64>) -> Result<Json<Note>, AppError> {
    let text = sqlx::query_scalar("SELECT text FROM notes WHERE id = ?")
        .bind(id)
        .fetch_one(&app.pool)
        .await?;
    Ok(Json(Note { id, text }))
}

pub(crate) async fn create(
    State(app): State<AppState>,
    Json(NewNote { text }): Json<NewNote>,
) -> Result<Json<Note>, AppError> {
    let inserted = sqlx::query("INSERT INTO notes (text) VALUES (?)")
        .bind(&text)
        .execute(&app.pool)
        .await?;
    app.mcp.announce(Change::Resource("notes://all".into())); // MCP
    Ok(Json(Note {
        id: inserted.last_insert_rowid(),
        text,
    }))
}

pub(crate) struct AppError(sqlx::Error);

impl From<sqlx::Error> for AppError {
    fn from(error: sqlx::Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for AppError {
    fn into_response(self) -> Response {
        match self.0 {
            sqlx::Error::RowNotFound => (StatusCode::NOT_FOUND, "no such note").into_response(),
            error => {
                eprintln!("the database failed: {error}");
                StatusCode::INTERNAL_SERVER_ERROR.into_response()
            }
        }
    }
}

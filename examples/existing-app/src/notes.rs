//! The REST service. It knows nothing of MCP.

use crate::login::User;
use axum::{
    Extension, Json, Router,
    extract::{Path, State},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
    routing::{get, patch},
};
use serde::{Deserialize, Deserializer, Serialize};
use sqlx::{SqlitePool, sqlite::SqlitePoolOptions};
use utoipa::{OpenApi, ToSchema};

#[derive(OpenApi)]
#[openapi(paths(list_notes, add_note, change_note, download_note))]
pub(crate) struct Document;

pub(crate) fn routes() -> Router<SqlitePool> {
    Router::new()
        .route("/notes", get(list_notes).post(add_note))
        .route("/notes/{id}", patch(change_note))
        .route("/notes/{id}/file", get(download_note))
}

#[derive(Serialize, ToSchema)]
struct Note {
    id: i64,
    text: String,
    label: Option<String>,
}

impl From<(i64, String, Option<String>)> for Note {
    fn from((id, text, label): (i64, String, Option<String>)) -> Self {
        Self { id, text, label }
    }
}

#[derive(Deserialize, ToSchema)]
struct NewNote {
    text: String,
    label: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct Change {
    text: Option<String>,
    /// `null` takes the label off.
    #[serde(default, deserialize_with = "given")]
    label: Option<Option<String>>,
}

fn given<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Option<String>>, D::Error> {
    Deserialize::deserialize(input).map(Some)
}

/// List your notes
#[utoipa::path(get, path = "/notes", tag = "notes", responses((status = 200, body = [Note])))]
async fn list_notes(
    State(pool): State<SqlitePool>,
    Extension(User(user)): Extension<User>,
) -> Result<Json<Vec<Note>>, AppError> {
    let rows: Vec<(_, _, _)> =
        sqlx::query_as("SELECT id, text, label FROM notes WHERE user = ? ORDER BY id")
            .bind(user)
            .fetch_all(&pool)
            .await?;
    Ok(Json(rows.into_iter().map(Note::from).collect()))
}

/// Add a note
#[utoipa::path(post, path = "/notes", tag = "notes", request_body = NewNote, responses((status = 201, body = Note)))]
async fn add_note(
    State(pool): State<SqlitePool>,
    Extension(User(user)): Extension<User>,
    Json(note): Json<NewNote>,
) -> Result<impl IntoResponse, AppError> {
    let row: (_, _, _) = sqlx::query_as(
        "INSERT INTO notes (user, text, label) VALUES (?, ?, ?) RETURNING id, text, label",
    )
    .bind(user)
    .bind(note.text)
    .bind(note.label)
    .fetch_one(&pool)
    .await?;
    Ok((StatusCode::CREATED, Json(Note::from(row))))
}

/// Change a note's text or label
#[utoipa::path(patch, path = "/notes/{id}", tag = "notes", params(("id" = i64, Path)), request_body = Change, responses((status = 200, body = Note)))]
async fn change_note(
    State(pool): State<SqlitePool>,
    Extension(User(user)): Extension<User>,
    Path(id): Path<i64>,
    Json(change): Json<Change>,
) -> Result<Json<Note>, AppError> {
    let update = "UPDATE notes SET text = coalesce(?, text), label = iif(?, ?, label)
                  WHERE id = ? AND user = ? RETURNING id, text, label";
    let row: (_, _, _) = sqlx::query_as(update)
        .bind(change.text)
        .bind(change.label.is_some())
        .bind(change.label.flatten())
        .bind(id)
        .bind(user)
        .fetch_one(&pool)
        .await?;
    Ok(Json(row.into()))
}

/// Download a note as Markdown
#[utoipa::path(get, path = "/notes/{id}/file", tag = "notes", params(("id" = i64, Path)), responses((status = 200, body = String, content_type = "text/markdown")))]
async fn download_note(
    State(pool): State<SqlitePool>,
    Extension(User(user)): Extension<User>,
    Path(id): Path<i64>,
) -> Result<impl IntoResponse, AppError> {
    let text: String = sqlx::query_scalar("SELECT text FROM notes WHERE id = ? AND user = ?")
        .bind(id)
        .bind(user)
        .fetch_one(&pool)
        .await?;
    let headers = [
        (header::CONTENT_TYPE, "text/markdown"),
        (header::CONTENT_DISPOSITION, "attachment"),
    ];
    Ok((headers, format!("# Note {id}\n\n{text}\n")))
}

pub(crate) async fn database() -> sqlx::Result<SqlitePool> {
    // A database in memory lives only as long as its one connection.
    let options = SqlitePoolOptions::new()
        .max_connections(1)
        .idle_timeout(None)
        .max_lifetime(None);
    let pool = options.connect("sqlite::memory:").await?;
    let tables = "CREATE TABLE users (id INTEGER PRIMARY KEY, token TEXT NOT NULL UNIQUE);
                  CREATE TABLE notes (id INTEGER PRIMARY KEY, user INTEGER NOT NULL, text TEXT NOT NULL, label TEXT)";
    sqlx::raw_sql(tables).execute(&pool).await?;
    Ok(pool)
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

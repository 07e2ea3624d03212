//! Ordinary routes, one of which is also a tool.

use crate::state::AppState;
use axum::{
    Json, Router,
    extract::{Path, Query, Request, State},
    http::StatusCode,
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use mcp_layer::{Change, Endpoint, McpRouter};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

pub(crate) fn router() -> Router<AppState> {
    Router::new()
        .route("/orders/{id}", get(order))
        .route_layer(middleware::from_fn(refuse_banned))
        .route("/stats", get(stats))
        .route("/announce", post(announce))
}

pub(crate) fn as_tools(api: &Router) -> McpRouter {
    let get_order = Endpoint::get("/orders/{id}")
        .query::<OrderOptions>()
        .route(api);
    McpRouter::default().tool("get_order", get_order.description("Look up an order"))
}

#[derive(Deserialize, JsonSchema)]
struct OrderOptions {
    /// Whether to include the order's lines.
    expand: Option<bool>,
}

async fn order(
    Path(id): Path<String>,
    Query(options): Query<OrderOptions>,
) -> Result<Json<Value>, (StatusCode, &'static str)> {
    if id == "missing" {
        return Err((StatusCode::NOT_FOUND, "no such order"));
    }
    Ok(Json(
        json!({ "id": id, "expand": options.expand.unwrap_or(false) }),
    ))
}

async fn refuse_banned(request: Request, next: Next) -> Response {
    if request.headers().contains_key("x-banned") {
        return (StatusCode::FORBIDDEN, "banned").into_response();
    }
    next.run(request).await
}

async fn stats(State(state): State<AppState>) -> Json<Value> {
    Json(
        json!({ "reservations": state.reservations(), "running": state.running(), "steps": state.steps() }),
    )
}

async fn announce(State(state): State<AppState>) -> StatusCode {
    state.mcp().announce(Change::Tools);
    StatusCode::NO_CONTENT
}

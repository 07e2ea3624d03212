use super::asking::ask_name;
use crate::state::AppState;
use axum::{Json, http::StatusCode};
use mcp_layer::{AskError, Elicited, McpRouter, ProtocolError, RequestContext, TaskMode, tool};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use std::time::Duration;
use tokio::time::sleep;

pub(super) fn router() -> McpRouter<AppState> {
    use TaskMode::{Preferred, Required};

    McpRouter::default()
        .tool("greet", tool(greet).description("Greet someone"))
        .tool(
            "slow_compute",
            tool(slow_compute)
                .description("Take some seconds")
                .task(Preferred),
        )
        .tool(
            "failing_job",
            tool(failing_job)
                .description("Fail after a second")
                .task(Required),
        )
        .tool(
            "protocol_error_job",
            tool(protocol_error_job)
                .description("End with a JSON-RPC error")
                .task(Preferred),
        )
        .tool(
            "confirm_delete",
            tool(confirm_delete)
                .description("Ask before pretending to delete")
                .task(Preferred),
        )
        .tool(
            "multi_input",
            tool(multi_input)
                .description("Ask two things at once")
                .task(Preferred),
        )
        .tool(
            "test_tool_with_task",
            tool(ask_then_work).description("Ask, then become a task"),
        )
}

#[derive(Deserialize, JsonSchema)]
struct Greet {
    name: String,
}

async fn greet(Json(Greet { name }): Json<Greet>) -> String {
    format!("Hello, {name}!")
}

#[derive(Deserialize, JsonSchema)]
struct Compute {
    seconds: u32,
    label: Option<String>,
}

async fn slow_compute(Json(Compute { seconds, label }): Json<Compute>) -> String {
    sleep(Duration::from_secs(seconds.into())).await;
    format!("computed {}", label.unwrap_or_default())
}

async fn failing_job() -> (StatusCode, &'static str) {
    sleep(Duration::from_secs(1)).await;
    (StatusCode::INTERNAL_SERVER_ERROR, "the job failed")
}

async fn protocol_error_job() -> Result<(), ProtocolError> {
    Err(ProtocolError::internal("the job broke"))
}

#[derive(Deserialize, JsonSchema)]
struct Delete {
    filename: String,
}

#[derive(Deserialize, JsonSchema)]
struct Confirmation {
    confirm: Option<bool>,
}

async fn confirm_delete(
    ctx: RequestContext,
    Json(Delete { filename }): Json<Delete>,
) -> Result<String, AskError> {
    Ok(match ctx.elicit(format!("Delete {filename}?")).await? {
        Elicited::Accepted(Confirmation {
            confirm: Some(true),
        }) => format!("deleted {filename}"),
        _ => format!("kept {filename}"),
    })
}

async fn multi_input(ctx: RequestContext) -> Result<String, AskError> {
    let (anything, confirmation) = tokio::try_join!(
        ctx.elicit::<Value>("Ready?"),
        ctx.elicit::<Confirmation>("Sure?")
    )?;
    Ok(format!(
        "ready: {}, sure: {}",
        anything.accepted().is_some(),
        confirmation.accepted().is_some()
    ))
}

async fn ask_then_work(ctx: RequestContext) -> Result<String, AskError> {
    let name = ask_name(&ctx, "user_name").await?;
    ctx.become_task().await;
    Ok(format!("Hello, {name}!"))
}

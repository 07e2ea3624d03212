use crate::state::AppState;
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode},
};
use mcp_layer::{
    AskError, Elicited, Level, McpRouter, RequestContext, TaskMode, auth::Caller, tool,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::{convert::Infallible, time::Duration};
use tower_http::timeout::TimeoutLayer;

pub(crate) fn router(has_auth: bool, has_redis: bool) -> McpRouter<AppState> {
    let timeout =
        TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_millis(200));
    let mut admin_reset = tool(async || "reset").description("Something only an admin may do");
    if has_auth {
        admin_reset = admin_reset.scope("admin");
    }
    let mut migration = tool(migrate).description("Take steps that outlive the process");
    // The memory store keeps no journals.
    if has_redis {
        migration = migration.durable();
    }
    McpRouter::default()
        .tool(
            "add",
            tool(add).description("Add two integers").read_only(true),
        )
        .tool(
            "echo",
            tool(echo).description("Repeat a text").read_only(true),
        )
        .tool(
            "count",
            tool(count).description("Report progress from 1 to n"),
        )
        .tool("chatter", tool(chatter).description("Send n log messages"))
        .tool("sleep", tool(sleep).description("Wait in silence"))
        .tool("ask", tool(ask).description("Ask the client's model"))
        .tool("checkout", tool(checkout).description("Buy one item"))
        .tool("panic", tool(panic).description("Panic"))
        .tool(
            "header",
            tool(header).description("Read a header of the call's HTTP request"),
        )
        .tool("whoami", tool(whoami).description("Name the caller"))
        .tool("admin_reset", admin_reset)
        .tool(
            "profile",
            tool(profile).description("Return a profile as structured content"),
        )
        .tool(
            "job",
            tool(job)
                .description("Count, as a task")
                .task(TaskMode::Preferred),
        )
        .tool("migrate", migration)
        .tool(
            "hurried",
            tool(sleep)
                .description("Wait, for at most 200 ms")
                .layer(timeout),
        )
}

#[derive(Deserialize, JsonSchema)]
struct Add {
    a: i64,
    b: i64,
}

async fn add(Json(Add { a, b }): Json<Add>) -> String {
    (i128::from(a) + i128::from(b)).to_string()
}

#[derive(Deserialize, JsonSchema)]
struct Echo {
    text: String,
}

async fn echo(Json(Echo { text }): Json<Echo>) -> String {
    text
}

#[derive(Deserialize, JsonSchema)]
struct Count {
    n: u64,
    /// How long to wait before each step.
    delay_ms: Option<u64>,
    /// Close the stream after this step; 0 is before the first.
    close_after: Option<u64>,
}

async fn count(
    State(state): State<AppState>,
    ctx: RequestContext,
    Json(count): Json<Count>,
) -> &'static str {
    let _running = state.start();
    let delay = Duration::from_millis(count.delay_ms.unwrap_or(0));
    for step in 0..=count.n {
        if step > 0 {
            if !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
            ctx.progress(step).total(count.n).await;
        }
        if count.close_after == Some(step) {
            ctx.close_stream();
        }
    }
    "done"
}

#[derive(Deserialize, JsonSchema)]
struct Job {
    steps: u64,
    /// How long to wait before each step.
    #[serde(default)]
    delay_ms: u64,
}

async fn job(state: State<AppState>, ctx: RequestContext, Json(job): Json<Job>) -> &'static str {
    count(
        state,
        ctx,
        Json(Count {
            n: job.steps,
            delay_ms: Some(job.delay_ms),
            close_after: None,
        }),
    )
    .await
}

async fn migrate(
    State(state): State<AppState>,
    ctx: RequestContext,
    Json(job): Json<Job>,
) -> String {
    let _running = state.clone().start();
    for step in 1..=job.steps {
        let effect = async || {
            tokio::time::sleep(Duration::from_millis(job.delay_ms)).await;
            state.take_step();
            Ok::<_, Infallible>(())
        };
        let Ok(()) = ctx.once(&format!("step {step}"), effect).await;
        ctx.progress(step).total(job.steps).await;
    }
    format!("migrated {}", job.steps)
}

#[derive(Deserialize, JsonSchema)]
struct Chatter {
    n: u64,
    tag: String,
}

async fn chatter(ctx: RequestContext, Json(Chatter { n, tag }): Json<Chatter>) -> &'static str {
    for number in 1..=n {
        ctx.log(Level::Info, format!("{tag}:{number}")).await;
    }
    "done"
}

#[derive(Deserialize, JsonSchema)]
struct Sleep {
    ms: u64,
}

async fn sleep(State(state): State<AppState>, Json(Sleep { ms }): Json<Sleep>) -> &'static str {
    let _running = state.start();
    tokio::time::sleep(Duration::from_millis(ms)).await;
    "slept"
}

#[derive(Deserialize, JsonSchema)]
struct Ask {
    prompt: String,
    /// Close the stream before asking.
    close: Option<bool>,
}

async fn ask(
    ctx: RequestContext,
    Json(Ask { prompt, close }): Json<Ask>,
) -> Result<String, AskError> {
    if close == Some(true) {
        ctx.close_stream();
    }
    Ok(ctx.sample(prompt).await?.text())
}

#[derive(Deserialize, JsonSchema)]
struct Checkout {
    /// The catalogue name of the item.
    item: String,
}

#[derive(Deserialize, JsonSchema)]
struct Confirm {
    confirm: bool,
}

async fn checkout(
    State(state): State<AppState>,
    ctx: RequestContext,
    Json(Checkout { item }): Json<Checkout>,
) -> Result<String, AskError> {
    ctx.once("reserve", async || Ok::<_, AskError>(state.reserve()))
        .await?;
    let Elicited::Accepted(Confirm { confirm: true }) = ctx.elicit(format!("Buy {item}?")).await?
    else {
        return Ok(format!("kept {item}"));
    };
    let thanks = ctx
        .sample(format!("Write a thank-you line for buying {item}"))
        .max_tokens(60)
        .await?;
    Ok(format!("bought {item}: {}", thanks.text()))
}

async fn panic() {
    panic!("secret-detail");
}

#[derive(Deserialize, JsonSchema)]
struct Header {
    name: String,
}

async fn header(headers: HeaderMap, Json(Header { name }): Json<Header>) -> String {
    headers
        .get(name)
        .map(|value| String::from_utf8_lossy(value.as_bytes()).into())
        .unwrap_or_default()
}

async fn whoami(caller: Option<Caller>) -> String {
    caller
        .as_ref()
        .map_or("anonymous", Caller::subject)
        .to_owned()
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Profile {
    name: String,
    age: u32,
    nickname: Option<String>,
    role: Role,
    address: Address,
    #[serde(default)]
    tags: Vec<String>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Role {
    Reader,
    Writer,
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Address {
    city: String,
    zip: Option<String>,
}

async fn profile(profile: Json<Profile>) -> Json<Profile> {
    profile
}

//! The handlers that most tests share.

use crate::wire::{SESSION, STATELESS, Wire};
use axum::{
    Json, Router,
    extract::{Request, State},
    http::HeaderMap,
    middleware::map_request,
    routing::get,
};
use mcp_layer::{
    AskError, CallId, Elicited, Level, McpHandle, McpLayer, McpRouter, RequestContext, TaskMode,
    auth::Caller, prompt, resource, tool,
};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

pub(crate) struct App {
    pub(crate) router: Router,
    pub(crate) handle: McpHandle,
    pub(crate) probe: Probe,
}

/// What handlers have done.
#[derive(Clone, Default)]
pub(crate) struct Probe {
    alive: Arc<()>,
    pub(crate) reservations: Arc<AtomicUsize>,
    pub(crate) steps: Arc<AtomicUsize>,
    pub(crate) calls: Arc<Mutex<Vec<CallId>>>,
}

impl Probe {
    /// Counts a handler as running until this is dropped.
    pub(crate) fn alive(&self) -> Weak<()> {
        Arc::downgrade(&self.alive)
    }

    pub(crate) fn running(&self) -> usize {
        Arc::weak_count(&self.alive)
    }
}

impl App {
    pub(crate) fn new() -> Self {
        Self::with(|layer| layer)
    }

    pub(crate) fn with(settings: impl FnOnce(McpLayer) -> McpLayer) -> Self {
        Self::build(McpRouter::default(), settings)
    }

    pub(crate) fn serving(more: McpRouter<Probe>) -> Self {
        Self::build(more, |layer| layer)
    }

    pub(crate) fn build(
        more: McpRouter<Probe>,
        settings: impl FnOnce(McpLayer) -> McpLayer,
    ) -> Self {
        let probe = Probe::default();
        let mcp = router().merge(more);
        let handle = mcp.handle();
        let layer = settings(McpLayer::new(mcp.with_state(probe.clone())));
        Self {
            router: Router::new().route("/health", get("ok")).layer(layer),
            handle,
            probe,
        }
    }

    /// How many `count` and `sleep` handlers are alive, once nothing else can run.
    pub(crate) async fn running(&self) -> usize {
        settle().await;
        self.probe.running()
    }
}

/// Makes the header `x-scopes` a caller who has those scopes.
pub(crate) fn with_callers(app: Router) -> Router {
    app.layer(map_request(async |mut request: Request| {
        if let Some(scopes) = request.headers().get("x-scopes") {
            let scopes = scopes.to_str().unwrap().split(' ');
            let caller = Caller::new("app", "user").with_scopes(scopes);
            request.extensions_mut().insert(caller);
        }
        request
    }))
}

/// A client of each era, on one new app.
pub(crate) async fn wires() -> [Wire; 2] {
    let app = App::new();
    [
        Wire::connect(&app.router, SESSION).await,
        Wire::new(&app.router, STATELESS),
    ]
}

/// The paused clock moves only when every task waits.
pub(crate) async fn settle() {
    pass(Duration::from_millis(1)).await;
}

pub(crate) async fn pass(time: Duration) {
    tokio::time::sleep(time).await;
}

pub(crate) fn router() -> McpRouter<Probe> {
    McpRouter::new("test", "1.0.0")
        .tool("add", tool(add))
        .tool("echo", tool(echo))
        .tool("count", tool(count))
        .tool("job", tool(count).task(TaskMode::Preferred))
        .tool("chatter", tool(chatter))
        .tool("sleep", tool(sleep))
        .tool("ask", tool(ask))
        .tool("checkout", tool(checkout))
        .tool("header", tool(header))
        .tool("panic", tool(panic))
        .prompt("hello", prompt(async || "Say hello"))
        .resource("test://note", resource(async || "A note"))
        .resource("test://notes/{id}", resource(async || "Another note"))
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Add {
    a: i32,
    b: i32,
}

pub(crate) async fn add(Json(Add { a, b }): Json<Add>) -> String {
    (a + b).to_string()
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Text {
    pub(crate) text: String,
    #[serde(default)]
    close: bool,
}

pub(crate) async fn echo(ctx: RequestContext, Json(Text { text, close }): Json<Text>) -> String {
    if close {
        ctx.close_stream();
    }
    text
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Count {
    n: u64,
    #[serde(default)]
    delay_ms: u64,
    close_after: Option<u64>,
}

pub(crate) async fn count(
    State(probe): State<Probe>,
    ctx: RequestContext,
    Json(count): Json<Count>,
) -> &'static str {
    let _alive = probe.alive();
    probe.calls.lock().push(ctx.call_id());
    for step in 0..=count.n {
        if step > 0 {
            if count.delay_ms > 0 {
                pass(Duration::from_millis(count.delay_ms)).await;
            }
            ctx.progress(step).total(count.n).await;
            probe.steps.fetch_add(1, SeqCst);
        }
        if count.close_after == Some(step) {
            ctx.close_stream();
        }
    }
    "done"
}

async fn chatter(ctx: RequestContext, Json(Text { text, .. }): Json<Text>) -> &'static str {
    for level in [Level::Debug, Level::Info, Level::Error] {
        ctx.log(level, format!("{text}:{level:?}")).await;
        pass(Duration::from_secs(1)).await;
    }
    "done"
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Sleep {
    ms: u64,
}

pub(crate) async fn sleep(
    State(probe): State<Probe>,
    Json(Sleep { ms }): Json<Sleep>,
) -> &'static str {
    let _alive = probe.alive();
    pass(Duration::from_millis(ms)).await;
    "slept"
}

pub(crate) async fn ask(
    ctx: RequestContext,
    Json(Text { text, close }): Json<Text>,
) -> Result<String, AskError> {
    if close {
        ctx.close_stream();
    }
    Ok(ctx.sample(text).await?.text())
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct Confirm {
    pub(crate) confirm: bool,
}

pub(crate) async fn checkout(
    State(probe): State<Probe>,
    ctx: RequestContext,
    Json(Text { text, .. }): Json<Text>,
) -> Result<String, AskError> {
    probe.calls.lock().push(ctx.call_id());
    ctx.log(Level::Info, "reserving").await;
    let number = ctx
        .once("reserve", async || {
            Ok::<_, AskError>(probe.reservations.fetch_add(1, SeqCst))
        })
        .await?;
    ctx.progress(1).await;
    let Elicited::Accepted(Confirm { confirm: true }) = ctx.elicit(format!("Buy {text}?")).await?
    else {
        return Ok(format!("kept {text}"));
    };
    ctx.log(Level::Info, "thanking").await;
    ctx.progress(2).await;
    Ok(format!(
        "bought {text} #{number}: {}",
        ctx.sample("Say thanks").await?.text()
    ))
}

async fn header(headers: HeaderMap, Json(Text { text, .. }): Json<Text>) -> String {
    headers
        .get(text)
        .map_or("", |value| value.to_str().unwrap())
        .to_owned()
}

async fn panic() {
    panic!("secret-detail");
}

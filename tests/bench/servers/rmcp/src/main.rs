//! rmcp at the fastest settings that the specification allows. The handler is written out, since
//! a `match` costs less than its tool router.

#[path = "../../adders.rs"]
mod adders;
#[path = "../../arguments.rs"]
mod arguments;
#[path = "../../quote.rs"]
mod quote;
#[path = "../../serve.rs"]
mod serve;

use adders::Add;
use arguments::{Count, Echo, Sleep};
use axum::Router;
use quote::Order;
use rmcp::{
    ErrorData, RoleServer, ServerHandler,
    handler::server::tool::{parse_json_object, schema_for_type},
    model::{
        CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, ListToolsResult,
        PaginatedRequestParams, ProgressNotificationParam, ServerCapabilities, ServerConfig, Tool,
    },
    service::RequestContext,
    transport::streamable_http_server::{
        StreamableHttpServerConfig, StreamableHttpService, session::local::LocalSessionManager,
    },
};
use std::{sync::Arc, time::Duration};

/// rmcp makes one for each stateless request, so the tools are built once and borrowed.
#[derive(Clone, Copy)]
struct Server {
    tools: &'static [Tool],
}

impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        Ok(ListToolsResult::with_all_items(self.tools.to_vec()))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        ctx: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let arguments = request.arguments.unwrap_or_default();
        let text = match &*request.name {
            "count" => count(parse_json_object(arguments)?, ctx).await?,
            "echo" => parse_json_object::<Echo>(arguments)?.text,
            "quote" => {
                let quote = serde_json::json!(parse_json_object::<Order>(arguments)?.quote());
                return Ok(CallToolResult::structured(quote).into());
            }
            "sleep" => sleep(parse_json_object(arguments)?).await,
            name if name.starts_with("add") => parse_json_object::<Add>(arguments)?.sum(),
            _ => return Err(ErrorData::invalid_params("no such tool", None)),
        };
        Ok(CallToolResult::success(vec![ContentBlock::text(text)]).into())
    }
}

async fn count(Count { n }: Count, ctx: RequestContext<RoleServer>) -> Result<String, ErrorData> {
    if let Some(token) = ctx.meta.get_progress_token() {
        for step in 1..=n {
            let progress = ProgressNotificationParam::new(token.clone(), step.into());
            ctx.peer
                .notify_progress(progress.with_total(n.into()))
                .await
                .map_err(|error| ErrorData::internal_error(error.to_string(), None))?;
        }
    }
    Ok("done".into())
}

async fn sleep(Sleep { ms }: Sleep) -> String {
    tokio::time::sleep(Duration::from_millis(ms)).await;
    "slept".into()
}

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let add = |name: String| {
        // A borrowed name is not copied for each list.
        let name: &str = name.leak();
        Tool::new(name, adders::DESCRIPTION, schema_for_type::<Add>())
    };
    let tools: Vec<_> = match adders::numbered() {
        Some(names) => names.into_iter().map(add).collect(),
        None => vec![
            add("add".into()),
            Tool::new("count", "Report progress", schema_for_type::<Count>()),
            Tool::new("echo", "Repeat a text", schema_for_type::<Echo>()),
            Tool::new("quote", "Price an order", schema_for_type::<Order>()),
            Tool::new("sleep", "Wait", schema_for_type::<Sleep>()),
        ],
    };
    let server = Server {
        tools: tools.leak(),
    };

    // Resuming is optional. By default every message scans the last minute's finished streams.
    let mut sessions = LocalSessionManager::default();
    sessions.session_config.completed_cache_ttl = Duration::ZERO;
    sessions.session_config.sse_retry = None;
    let config = StreamableHttpServerConfig::default()
        .with_json_response(true)
        // Priming events and heartbeats are optional too.
        .with_sse_retry(None)
        .with_sse_keep_alive(None)
        // mcp-layer checks no `Host` by default either.
        .disable_allowed_hosts();
    let service = StreamableHttpService::new(move || Ok(server), Arc::new(sessions), config);
    serve::serve(Router::new().route_service("/mcp", service)).await
}

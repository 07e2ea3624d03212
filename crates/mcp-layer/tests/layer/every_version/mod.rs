//! Tests that run against every protocol version and over both transports, with the same handlers.

use crate::app::{App, Probe};
use axum::{Extension, Json, Router, http::StatusCode};
use mcp_layer::{
    AskError, Content, Level, McpRouter, ProtocolError, ProtocolVersion, RequestContext, prompt,
    protocol::{
        ElicitResult, ErrorCode, ResourceContents, Role, Root, SampleResult, SamplingContent,
        SamplingMessage, Tool, ToolResult,
    },
    resource, tool,
};
use mcp_layer_client::{Client, ClientBuilder, Event};
use serde_json::{Value, json};

macro_rules! in_every_version {
    ($($test:ident),* $(,)?) => {
        in_every_version!(@ v2025_03_26 V2025_03_26 $($test)*);
        in_every_version!(@ v2025_06_18 V2025_06_18 $($test)*);
        in_every_version!(@ v2025_11_25 V2025_11_25 $($test)*);
        in_every_version!(@ v2026_07_28 V2026_07_28 $($test)*);
    };
    (@ $module:ident $version:ident $($test:ident)*) => {
        mod $module {
            in_every_version!(@@ http std::convert::identity, $version $($test)*);
            #[cfg(feature = "stdio")]
            in_every_version!(@@ stdio crate::stdio::bridge::over_stdio, $version $($test)*);
        }
    };
    (@@ $module:ident $transport:path, $version:ident $($test:ident)*) => {
        mod $module {
            $(
                #[tokio::test(start_paused = true)]
                async fn $test() {
                    let version = mcp_layer::ProtocolVersion::$version;
                    super::super::$test(super::super::Setup::new(version, $transport)).await;
                }
            )*
        }
    };
}

mod asking;
mod events;
mod results;

struct Setup {
    app: App,
    version: ProtocolVersion,
    transport: fn(Router) -> Router,
}

impl Setup {
    fn new(version: ProtocolVersion, transport: fn(Router) -> Router) -> Self {
        Self {
            app: App::serving(handlers()),
            version,
            transport,
        }
    }

    fn bare(&self) -> ClientBuilder {
        let app = self.app.router.clone().layer(Extension(7_u8));
        Client::in_process((self.transport)(app)).version(self.version)
    }

    fn builder(&self) -> ClientBuilder {
        self.bare()
            .log_level(Level::Info)
            .on_sample(async |params| {
                Ok(SampleResult::new(
                    "model",
                    format!("{} messages", params.messages.len()),
                ))
            })
            .on_elicit(async |_| Ok(ElicitResult::accept(json!({ "confirm": true }))))
            .on_roots(async || Ok(vec![Root::new("file:///work")]))
    }

    async fn client(&self) -> Client {
        self.builder().await.unwrap()
    }

    async fn text(&self, tool: &str) -> String {
        self.client()
            .await
            .call_tool(tool, ())
            .await
            .unwrap()
            .text()
    }
}

fn handlers() -> McpRouter<Probe> {
    let blocks = async || {
        vec![
            Content::image([1, 2], "image/png"),
            Content::audio([3], "audio/wav"),
            Content::resource(ResourceContents::text("a:b", "c")),
        ]
    };
    let describe = async |Extension(number): Extension<u8>, ctx: RequestContext| {
        format!(
            "{number} {} {} {} {}",
            ctx.client_info().unwrap().name,
            ctx.protocol_version(),
            ctx.client_capabilities().supports_roots(),
            ctx.meta()["tag"]
        )
    };
    let think = async |ctx: RequestContext| Ok::<_, AskError>(ctx.sample("think").await?.text());
    McpRouter::default()
        .tool("unit", tool(async || {}))
        .tool("blocks", tool(blocks))
        .tool("created", tool(async || (StatusCode::CREATED, "made")))
        .tool("json", tool(async || Json(json!({ "a": 1 }))))
        .tool(
            "teapot",
            tool(async || (StatusCode::IM_A_TEAPOT, Json(json!({ "a": 1 })))),
        )
        .tool("status", tool(async || Err::<(), _>(StatusCode::CONFLICT)))
        .tool("string", tool(async || Err::<(), _>("went wrong")))
        .tool("extractor", tool(async |_: Extension<String>| {}))
        .tool(
            "protocol",
            tool(async || {
                Err::<(), _>(ProtocolError::new(ErrorCode(42), "no").with_data(json!([1])))
            }),
        )
        .tool("describe", tool(describe))
        .tool("joined", tool(joined))
        .tool(
            "recover",
            tool(async |ctx: RequestContext| ctx.sample("x").await.unwrap_err().to_string()),
        )
        .tool(
            "nested",
            tool(async |ctx: RequestContext| {
                ctx.once("k", async || {
                    Ok::<_, AskError>(ctx.sample("x").await?.text())
                })
                .await
            }),
        )
        .tool("use_tools", tool(use_tools))
        .tool(
            "visit",
            tool(async |ctx: RequestContext| {
                format!("{:?}", ctx.elicit_url("Pay", "https://pay.example/1").await)
            }),
        )
        .prompt("think", prompt(think))
        .resource("test://think", resource(think))
}

async fn joined(ctx: RequestContext) -> Result<String, AskError> {
    let (one, two, roots) =
        tokio::try_join!(ctx.sample("a"), ctx.sample("a").message("b"), ctx.roots())?;
    Ok(format!("{}, {}, {}", one.text(), two.text(), roots[0].uri))
}

async fn use_tools(ctx: RequestContext) -> Result<String, AskError> {
    let ask = || {
        ctx.sample("weather?")
            .tool(Tool::new("weather", json!({ "type": "object" })))
    };
    let reply = ask().await?;
    assert!(matches!(
        ask().message(reply.clone()).await,
        Err(AskError::InvalidQuestion(_))
    ));
    let results = reply
        .tool_uses()
        .map(|tool| SamplingContent::ToolResult(ToolResult::new(&tool.id, ["rain".into()])));
    let results = SamplingMessage::new(Role::User, results);
    Ok(ask().message(reply).message(results).await?.text())
}

async fn call_events(
    mut call: mcp_layer_client::Call<mcp_layer::protocol::CallToolResult>,
) -> Vec<Value> {
    let mut seen = Vec::new();
    while let Some(event) = call.next().await {
        match event {
            Event::Progress(progress) => seen.push(json!(progress.progress as u64)),
            Event::Log(log) => seen.push(log.data),
            _ => {}
        }
    }
    seen.push(call.await.unwrap().text().into());
    seen
}

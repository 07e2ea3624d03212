//! One table of behaviour, run against every protocol version with the same handlers.

use crate::{
    app::{App, Probe, Text, pass},
    logs::Logs,
    wire::assert_mentions,
};
use axum::{Extension, Json, http::StatusCode};
use mcp_layer::{
    AskError, Change, Content, Elicited, Level, McpRouter, ProtocolError, ProtocolVersion,
    RequestContext, prompt,
    protocol::{
        ClientCapabilities, ElicitResult, ErrorCode, Implementation, ResourceContents, Role, Root,
        SampleResult, SamplingContent, SamplingMessage, Tool, ToolResult, ToolUse,
    },
    resource, tool,
};
use mcp_layer_client::{Client, ClientBuilder, Error, Event};
use serde_json::{Value, json};
use std::{sync::atomic::Ordering::SeqCst, time::Duration};

macro_rules! table {
    ($($test:ident),* $(,)?) => {
        table!(@ v2025_03_26 V2025_03_26 $($test)*);
        table!(@ v2025_06_18 V2025_06_18 $($test)*);
        table!(@ v2025_11_25 V2025_11_25 $($test)*);
        table!(@ v2026_07_28 V2026_07_28 $($test)*);
    };
    (@ $module:ident $version:ident $($test:ident)*) => {
        mod $module {
            $(
                #[tokio::test(start_paused = true)]
                async fn $test() {
                    super::$test(super::Setup::new(mcp_layer::ProtocolVersion::$version)).await;
                }
            )*
        }
    };
}

table!(
    each_return_type_becomes_content,
    each_failure_is_an_error_result,
    a_panic_is_logged_and_not_sent,
    a_protocol_error_stays_one,
    a_call_sees_its_own_request,
    progress_and_logs_come_in_order,
    a_long_call_is_followed_to_its_result,
    a_side_effect_happens_once,
    tools_prompts_and_resources_can_ask,
    asks_can_be_joined,
    an_undeclared_ask_fails_at_once,
    asking_inside_once_is_an_error,
    sampling_can_use_tools,
    the_user_can_be_sent_to_a_url,
    dropping_a_call_drops_its_handler,
    tools_come_and_go_at_run_time,
);

struct Setup {
    app: App,
    version: ProtocolVersion,
}

impl Setup {
    fn new(version: ProtocolVersion) -> Self {
        Self {
            app: App::serving(handlers()),
            version,
        }
    }

    fn bare(&self) -> ClientBuilder {
        Client::in_process(self.app.router.clone().layer(Extension(7_u8))).version(self.version)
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

async fn each_return_type_becomes_content(setup: Setup) {
    let client = setup.client().await;
    let call = async |name| client.call_tool(name, ()).await.unwrap();
    assert_eq!(
        client
            .call_tool("add", json!({ "a": 2, "b": 3 }))
            .await
            .unwrap()
            .content,
        [Content::text("5")]
    );
    assert_eq!(call("unit").await.content, []);
    assert_eq!(call("created").await.content, [Content::text("made")]);
    let blocks = [
        Content::image([1, 2], "image/png"),
        Content::audio([3], "audio/wav"),
        Content::resource(ResourceContents::text("a:b", "c")),
    ];
    assert_eq!(call("blocks").await.content, blocks);

    let json = call("json").await;
    assert_eq!(json.text(), r#"{"a":1}"#);
    assert_eq!(
        json.structured_content,
        (setup.version >= ProtocolVersion::V2025_06_18).then(|| json!({ "a": 1 }))
    );
}

async fn each_failure_is_an_error_result(setup: Setup) {
    let client = setup.client().await;
    for (tool, cause) in [
        ("teapot", r#"{"a":1}"#),
        ("status", "409 Conflict"),
        ("string", "went wrong"),
        ("extractor", "Missing request extension"),
        ("add", "missing field `a`"),
    ] {
        let result = client.call_tool(tool, ()).await.unwrap();
        assert!(
            result.is_error && result.structured_content.is_none(),
            "{tool}"
        );
        assert_mentions(result.text(), cause);
    }
}

async fn a_panic_is_logged_and_not_sent(setup: Setup) {
    let logs = Logs::capture();
    let client = setup.client().await;
    let result = client.call_tool("panic", ()).await.unwrap();
    assert!(result.is_error && !format!("{result:?}").contains("secret-detail"));
    assert_mentions(logs.text(), "secret-detail");
    assert!(!client.call_tool("unit", ()).await.unwrap().is_error);
}

async fn a_protocol_error_stays_one(setup: Setup) {
    let client = setup.client().await;
    let Err(Error::Protocol(error)) = client.call_tool("protocol", ()).await else {
        panic!()
    };
    assert_eq!((error.code, error.data), (ErrorCode(42), Some(json!([1]))));
    let Err(Error::Protocol(error)) = client.call_tool("nothing", ()).await else {
        panic!()
    };
    assert_eq!(
        (error.code, &*error.message),
        (ErrorCode::INVALID_PARAMS, "there is no tool \"nothing\"")
    );
}

async fn a_call_sees_its_own_request(setup: Setup) {
    let client = setup
        .builder()
        .info(Implementation::new("me", "2"))
        .await
        .unwrap();
    let header = || client.call_tool("header", json!({ "text": "x-tenant" }));
    assert_eq!(
        header().header("x-tenant", "acme").await.unwrap().text(),
        "acme"
    );
    assert_eq!(header().await.unwrap().text(), "");
    assert_eq!(
        client
            .call_tool("describe", ())
            .meta("tag", 5)
            .await
            .unwrap()
            .text(),
        format!("7 me {} true 5", setup.version)
    );
}

async fn events(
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

async fn progress_and_logs_come_in_order(setup: Setup) {
    let client = setup.client().await;
    assert_eq!(
        json!(events(client.call_tool("count", json!({ "n": 3 }))).await),
        json!([1, 2, 3, "done"])
    );
    assert_eq!(
        events(client.call_tool("chatter", json!({ "text": "a\nb" }))).await,
        ["a\nb:Info", "a\nb:Error", "done"]
    );
}

async fn a_long_call_is_followed_to_its_result(setup: Setup) {
    let client = setup.client().await;
    let arguments = json!({ "n": 3, "delay_ms": 60_000, "close_after": 1 });
    assert_eq!(
        json!(events(client.call_tool("count", &arguments)).await),
        json!([1, 2, 3, "done"])
    );
    assert_eq!(
        client.call_tool("job", &arguments).await.unwrap().text(),
        "done"
    );
    assert_eq!(setup.app.probe.calls.lock().len(), 2);
}

async fn a_side_effect_happens_once(setup: Setup) {
    let seen = events(
        setup
            .client()
            .await
            .call_tool("checkout", json!({ "text": "tea" })),
    )
    .await;
    if setup.version == ProtocolVersion::V2025_03_26 {
        assert_eq!(
            json!(seen),
            json!([
                "reserving",
                1,
                "the client does not support form elicitation"
            ])
        );
    } else {
        assert_eq!(
            json!(seen),
            json!(["reserving", 1, "thanking", 2, "bought tea #0: 1 messages"])
        );
    }
    assert_eq!(setup.app.probe.reservations.load(SeqCst), 1);
    let calls = setup.app.probe.calls.lock();
    assert_eq!(
        calls.len(),
        if setup.version.is_stateless() { 3 } else { 1 }
    );
    assert!(calls.iter().all(|call| *call == calls[0]));
}

async fn tools_prompts_and_resources_can_ask(setup: Setup) {
    let client = setup.client().await;
    assert_eq!(
        client
            .call_tool("ask", json!({ "text": "hi", "close": true }))
            .await
            .unwrap()
            .text(),
        "1 messages"
    );
    assert_eq!(
        client.get_prompt("think", ()).await.unwrap().messages[0].content,
        Content::text("1 messages")
    );
    assert_eq!(
        client.read_resource("test://think").await.unwrap().contents[0]
            .text
            .as_deref(),
        Some("1 messages")
    );
}

async fn asks_can_be_joined(setup: Setup) {
    let client = setup.builder().max_rounds(2).await.unwrap();
    assert_eq!(
        client.call_tool("joined", ()).await.unwrap().text(),
        "1 messages, 2 messages, file:///work"
    );
}

async fn an_undeclared_ask_fails_at_once(setup: Setup) {
    let client = setup.bare().await.unwrap();
    assert_eq!(
        client.call_tool("recover", ()).await.unwrap().text(),
        "the client does not support sampling"
    );
    match client.call_tool("ask", json!({ "text": "hi" })).await {
        Ok(result) => assert!(result.is_error && !setup.version.is_stateless()),
        Err(Error::Protocol(error)) if setup.version.is_stateless() => {
            assert_eq!(error.code, ErrorCode::MISSING_CAPABILITY)
        }
        Err(error) => panic!("{error}"),
    }
}

async fn asking_inside_once_is_an_error(setup: Setup) {
    assert_mentions(setup.text("nested").await, "inside `once`");
}

fn declaring(capabilities: Value) -> ClientCapabilities {
    serde_json::from_value(capabilities).unwrap()
}

async fn sampling_can_use_tools(setup: Setup) {
    let client = setup
        .bare()
        .capabilities(declaring(json!({ "sampling": { "tools": {} } })))
        .on_sample(async |params| {
            let mut reply = SampleResult::new("model", "It rains");
            if params.messages.len() == 1 {
                reply.content.push(SamplingContent::ToolUse(ToolUse::new(
                    "1",
                    &params.tools[0].name,
                    Default::default(),
                )));
            }
            Ok(reply)
        });
    let expected = if setup.version >= ProtocolVersion::V2025_11_25 {
        "It rains"
    } else {
        "the client does not support sampling with tools"
    };
    assert_eq!(
        client
            .await
            .unwrap()
            .call_tool("use_tools", ())
            .await
            .unwrap()
            .text(),
        expected
    );
}

async fn the_user_can_be_sent_to_a_url(setup: Setup) {
    let version = setup.version;
    let client = setup
        .bare()
        .capabilities(declaring(json!({ "elicitation": { "url": {} } })))
        .on_elicit(move |params| async move {
            assert_eq!(params.url.unwrap(), "https://pay.example/1");
            assert_eq!(params.elicitation_id.is_some(), !version.is_stateless());
            Ok(ElicitResult::decline())
        });
    let expected = if version >= ProtocolVersion::V2025_11_25 {
        Ok(Elicited::<()>::Declined)
    } else {
        Err(AskError::Unsupported("URL elicitation"))
    };
    assert_eq!(
        client
            .await
            .unwrap()
            .call_tool("visit", ())
            .await
            .unwrap()
            .text(),
        format!("{expected:?}")
    );
}

async fn dropping_a_call_drops_its_handler(setup: Setup) {
    let client = setup.client().await;
    for tool in ["count", "job"] {
        let mut call = client.call_tool(tool, json!({ "n": 1000, "delay_ms": 1000 }));
        call.next().await;
        assert_eq!(setup.app.running().await, 1);
        drop(call);
        pass(Duration::from_millis(10)).await;
        assert_eq!(setup.app.running().await, 0);
    }
}

async fn tools_come_and_go_at_run_time(setup: Setup) {
    let client = setup.client().await;
    let mut changes = client.listen([Change::Tools]).await.unwrap();
    let schema = json!({ "type": "object", "properties": { "text": { "type": "string" } }, "x-own": [true] });
    let shout = tool(async |Json(Text { text, .. }): Json<Text>| text.to_uppercase())
        .input_schema(schema.clone());
    setup.app.handle.add_tool("shout", shout).unwrap();
    assert_eq!(changes.next().await.unwrap().unwrap(), Change::Tools);
    assert_eq!(
        client
            .list_tools()
            .await
            .unwrap()
            .into_iter()
            .find(|tool| tool.name == "shout")
            .unwrap()
            .input_schema,
        schema
    );
    assert_eq!(
        client
            .call_tool("shout", json!({ "text": "hi" }))
            .await
            .unwrap()
            .text(),
        "HI"
    );

    assert!(setup.app.handle.remove_tool("shout") && !setup.app.handle.remove_tool("shout"));
    assert_eq!(changes.next().await.unwrap().unwrap(), Change::Tools);
    assert!(
        client
            .call_tool("shout", json!({ "text": "hi" }))
            .await
            .is_err()
    );
}

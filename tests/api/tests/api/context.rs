use crate::client_of;
use mcp_layer::{
    AskError, CallId, Elicited, Level, McpRouter, RequestContext, SessionId,
    context::{Amount, Elicit, ElicitUrl, Log, NotAnMcpCall, Progress, Roots, Sample},
    protocol::{
        self, ClientCapabilities, ElicitResult, ModelPreferences, ProtocolVersion, Root,
        SampleResult, SamplingMessage, Tool, ToolChoice,
    },
    tool,
};
use serde_json::{Value, json};

fn report(ctx: &RequestContext, done: impl Amount) -> Progress<'_> {
    ctx.progress(done).total(2.0).message("halfway")
}

async fn everything(
    ctx: RequestContext,
    again: Option<RequestContext>,
    _: Result<RequestContext, NotAnMcpCall>,
) -> Result<String, AskError> {
    let _: (CallId, Option<SessionId>, &protocol::RequestId) =
        (ctx.call_id(), ctx.session_id(), ctx.request_id());
    assert_eq!((ctx.method(), ctx.name()), ("tools/call", Some("it")));
    assert_eq!(ctx.meta()["key"], 1);
    assert!(ProtocolVersion::ALL.contains(&ctx.protocol_version()));
    assert!(
        again.is_some()
            && ctx.client_info().is_some()
            && ctx.client_capabilities().supports_roots()
            && !ctx.is_cancelled()
    );
    let watcher = ctx.clone();
    tokio::spawn(async move { watcher.cancelled().await });

    report(&ctx, 1_usize).await;
    let log: Log<'_> = ctx.log(Level::Info, "working").logger("shop");
    log.await;
    let held = ctx.once("hold", async || Ok::<_, AskError>(7)).await?;
    let form: Elicit<'_, Value> = ctx
        .elicit("Sure?")
        .key("form")
        .schema(json!({ "type": "object", "properties": {} }));
    let page: ElicitUrl<'_> = ctx.elicit_url("Pay", "https://example.com").key("page");
    let roots: Roots<'_> = ctx.roots().key("roots");
    let (form, page, roots) =
        tokio::try_join!(form.into_future(), page.into_future(), roots.into_future())?;
    assert!(
        form.accepted().is_some()
            && matches!(
                page,
                Elicited::Accepted(()) | Elicited::Declined | Elicited::Cancelled
            )
    );

    ctx.close_stream();
    ctx.become_task().await;
    let sample: Sample<'_> = ctx
        .sample("Hello")
        .key("model")
        .message(SamplingMessage::assistant("Yes?"))
        .max_tokens(9)
        .system_prompt("Be brief")
        .temperature(0.5)
        .stop_sequence(".")
        .model_preferences(ModelPreferences::default())
        .tool(Tool::new("look", json!({ "type": "object" })))
        .tool_choice(ToolChoice::Auto);
    Ok(format!("{held} {} {}", roots[0].uri, sample.await?.text()))
}

#[tokio::test(start_paused = true)]
async fn all_that_a_handler_can_do() {
    let capabilities: ClientCapabilities = serde_json::from_value(
        json!({ "sampling": { "tools": {} }, "elicitation": { "form": {}, "url": {} } }),
    )
    .unwrap();
    for version in [ProtocolVersion::V2025_11_25, ProtocolVersion::V2026_07_28] {
        let client = client_of(McpRouter::default().tool("it", tool(everything)))
            .version(version)
            .capabilities(capabilities.clone())
            .on_elicit(async |_| Ok(ElicitResult::accept(json!({}))))
            .on_sample(async |_| Ok(SampleResult::new("model", "hi")))
            .on_roots(async || Ok(vec![Root::new("file:///a")]));
        let call = client.await.unwrap().call_tool("it", ()).meta("key", 1);
        assert_eq!(call.await.unwrap().text(), "7 file:///a hi");
    }
}

const _: fn(AskError) -> String = |error| match error {
    AskError::Unsupported(text) | AskError::Unreachable(text) => text.into(),
    AskError::InvalidAnswer(text) | AskError::InvalidQuestion(text) => text,
    AskError::Refused(error) => error.message,
    AskError::TimedOut => String::new(),
    other => other.to_string(),
};

async fn short_ways(ctx: RequestContext) -> Result<String, AskError> {
    use mcp_layer::context::{Choice, Confirm};

    #[derive(serde::Deserialize, schemars::JsonSchema)]
    struct Pick {
        city: String,
    }

    let number = ctx.remember("number", || 7).await;
    let confirm: Confirm<'_> = ctx.confirm("Sure?").key("sure");
    assert!(confirm.await?.is_accepted());
    let name = String::from("b");
    let choices: [Choice; 4] = ["a".into(), (&name).into(), name.into(), ("c", "C").into()];
    let form = ctx.elicit("Where?").choices("city", choices);
    match form.default_value("city", "c").await?.required() {
        Ok(Pick { city }) => Ok(format!("{number} {city}")),
        Err(AskError::Declined | AskError::Cancelled) => Ok("nowhere".into()),
        Err(other) => Err(other),
    }
}

#[tokio::test(start_paused = true)]
async fn short_ways_to_ask_and_remember() {
    let client = client_of(McpRouter::default().tool("it", tool(short_ways)))
        .on_elicit(async |_| Ok(ElicitResult::accept(json!({}))));
    let result = client.await.unwrap().call_tool("it", ()).await;
    assert_eq!(result.unwrap().text(), "7 c");
}

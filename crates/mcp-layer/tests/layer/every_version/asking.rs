//! Asking the user and the model.

use super::{Setup, call_events};
use crate::wire::assert_mentions;
use mcp_layer::{
    AskError, Content, Elicited, ProtocolVersion,
    protocol::{
        ClientCapabilities, ElicitResult, ErrorCode, SampleResult, SamplingContent, ToolUse,
    },
};
use mcp_layer_client::Error;
use serde_json::{Value, json};
use std::sync::atomic::Ordering::SeqCst;

in_every_version!(
    a_side_effect_happens_once,
    tools_prompts_and_resources_can_ask,
    asks_can_be_joined,
    an_undeclared_ask_fails_at_once,
    asking_inside_once_is_an_error,
    sampling_can_use_tools,
    the_user_can_be_sent_to_a_url
);

fn declaring(capabilities: Value) -> ClientCapabilities {
    serde_json::from_value(capabilities).unwrap()
}

async fn a_side_effect_happens_once(setup: Setup) {
    let seen = call_events(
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

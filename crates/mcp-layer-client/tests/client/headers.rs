use crate::script::*;
use mcp_layer_client::{ClientBuilder, Error};
use serde_json::{Value, json};
use std::{
    future::ready,
    sync::atomic::{AtomicU32, Ordering},
};

fn tools() -> Value {
    let tool = |name: &str, header: &str| {
        let region = json!({"type": "string", "x-mcp-header": header});
        json!({"name": name, "inputSchema": {"properties": {"region": region}}})
    };
    json!({"tools": [tool("query", "Region"), tool("broken", "Not a token")]})
}

#[tokio::test(start_paused = true)]
async fn the_body_is_mirrored_and_invalid_tools_are_left_out() {
    let (client, mut server) = stateless(|it| it).await;
    let (listed, ()) = tokio::join!(client.list_tools(), async {
        server.post("tools/list").await.result(tools());
    });
    assert!(matches!(&listed.unwrap()[..], [tool] if tool.name == "query"));

    let _call = spawn(client.call_tool("query", json!({"region": "é"})));
    let call = server.post("tools/call").await;
    assert_eq!(call.header("mcp-method"), Some("tools/call"));
    assert_eq!(call.header("mcp-name"), Some("query"));
    assert_eq!(call.header("mcp-param-region"), Some("=?base64?w6k=?="));

    let _read = spawn(client.read_resource("é"));
    let read = server.post("resources/read").await;
    assert_eq!(read.header("mcp-name"), Some("=?base64?w6k=?="));
}

#[tokio::test(start_paused = true)]
async fn a_header_mismatch_is_retried_only_if_the_list_corrects_it() {
    let (client, mut server) = stateless(|it| it).await;
    let query = || client.call_tool("query", json!({"region": "eu"}));
    let call = watch(query().header("x-user", "ann"));
    server.next().await.error(400, -32020, Value::Null);
    let list = server.post("tools/list").await;
    assert_eq!(list.header("x-user"), Some("ann"));
    list.result(tools());
    let retry = server.post("tools/call").await;
    assert_eq!(retry.header("mcp-param-region"), Some("eu"));
    retry.result(text("done"));
    assert_eq!(call.await.unwrap().1.unwrap(), "done");

    let call = spawn(query());
    server.next().await.error(400, -32020, Value::Null);
    server.post("tools/list").await.result(tools());
    assert!(matches!(call.await.unwrap(), Err(Error::Protocol(_))));
}

#[tokio::test(start_paused = true)]
async fn the_users_headers_go_on_every_request_and_into_no_debug_output() {
    let set = |it: ClientBuilder| it.bearer("secret").header("x-user", "ann");
    let (client, mut server) = session(set).await;
    let call = client.call_tool("work", ()).header("x-user", "secret bob");
    let mut shown = format!("{:?} {client:?} {call:?}", set(script().0));

    let _call = spawn(call);
    server.call().await.1.prime("a", 10);
    let get = server.get(Some("a")).await;
    assert_eq!(get.header("authorization"), Some("Bearer secret"));
    assert_eq!(get.header("x-user"), Some("secret bob"));
    let _other = work(&client);
    assert_eq!(server.next().await.header("x-user"), Some("ann"));

    let refused = script().0.bearer("secret\n").await.unwrap_err();
    shown += &format!("{:?} {refused:?}", get.head);
    assert!(
        !shown.contains("secret") && !shown.contains("s1"),
        "{shown}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_refused_token_is_refreshed_once_for_all_calls() {
    let issued = AtomicU32::new(1);
    let fetch = move || ready(Ok(issued.fetch_add(1, Ordering::Relaxed).to_string()));
    let (client, mut server) = stateless(|it| it.bearer_with(fetch)).await;

    let calls = [work(&client), work(&client)];
    for call in [server.next().await, server.next().await] {
        assert_eq!(call.header("authorization"), Some("Bearer 1"));
        call.status(401);
    }
    for call in [server.next().await, server.next().await] {
        assert_eq!(call.header("authorization"), Some("Bearer 2"));
        call.result(text("done"));
    }
    for call in calls {
        assert_eq!(call.await.unwrap(), "done");
    }

    let call = work(&client);
    for _ in 0..2 {
        let challenge = ("www-authenticate", "Bearer");
        server.next().await.respond(401, &[challenge], ());
    }
    let Err(Error::Http(error)) = call.await else {
        panic!("expected the second 401")
    };
    assert_eq!(error.headers()["www-authenticate"], "Bearer");
}

#[tokio::test(start_paused = true)]
async fn a_token_that_cannot_be_fetched_stops_the_request() {
    let (builder, mut server) = script();
    let connected = builder.bearer_with(async || Err("offline".into())).await;
    assert!(matches!(connected, Err(Error::Bearer(_))));
    server.assert_quiet().await;
}

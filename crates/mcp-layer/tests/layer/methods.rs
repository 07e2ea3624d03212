//! Capabilities and requests that the application defines.

use crate::{
    app::{App, Probe, with_callers},
    logs::Logs,
    registration::assert_panics,
    wire::{ERAS, OLDEST, SESSION, STATELESS, Wire, assert_mentions, gist},
};
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode},
    middleware::map_response,
    response::Response,
};
use mcp_layer::{
    CachePolicy, McpRouter, MethodRoute, ProtocolError, RequestContext, ResultMeta, method,
    protocol::{ErrorCode, TASKS_EXTENSION},
};
use mcp_layer_client::Client;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::{sync::atomic::Ordering::SeqCst, time::Duration};

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Text {
    #[schemars(length(max = 5))]
    text: String,
}

async fn shout(Json(Text { text }): Json<Text>) -> Json<Text> {
    let text = text.to_uppercase();
    Json(Text { text })
}

fn serving(route: MethodRoute<Probe>) -> App {
    App::serving(McpRouter::default().method("a.b/c", route))
}

#[tokio::test(start_paused = true)]
async fn a_client_of_any_version_sees_the_declaration_and_calls_the_method() {
    let part = || McpRouter::default().extension("a.b/c", json!({ "loud": true }));
    let mcp = (part().method("a.b/c", method(shout))).experimental("any name", json!({}));
    let app = App::serving(McpRouter::default().nest("x_", mcp).merge(part()));
    for version in [OLDEST, SESSION, STATELESS] {
        let client = Client::in_process(app.router.clone()).version(version);
        let client = client.await.unwrap();
        let declared = client.server().capabilities;
        assert_eq!(declared.extensions["a.b/c"], json!({ "loud": true }));
        assert_eq!(declared.experimental["any name"], json!({}));
        let call = client.request::<Value>("a.b/c", json!({ "text": "é" }));
        assert_eq!(call.await.unwrap()["text"], "É");
    }
}

#[tokio::test(start_paused = true)]
async fn params_are_checked_and_never_converted() {
    let app = serving(method(shout));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        for (params, cause) in [
            (json!({}), "text"),
            (json!({ "text": 1 }), "text"),
            (json!({ "text": "too long" }), "text"),
            (json!({ "text": "a", "more": 1 }), "more"),
        ] {
            let reply = wire.post("a.b/c", params).await;
            reply.assert_error(200, -32602, cause).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn params_arrive_whole_whatever_their_names() {
    let app = serving(method(
        async |Json(params): Json<Value>| json!({ "got": params }),
    ));
    let params = json!({ "name": 1, "uri": [2], "arguments": "3", "requestState": 4, "inputResponses": 5, "taskId": null, "\"\n": { "_meta": 6 } });
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        let mut sent = params.clone();
        sent["_meta"]["a/b"] = 1.into();
        assert_eq!(wire.result("a.b/c", sent).await["got"], params);
    }
    let wire = Wire::connect(&app.router, SESSION).await;
    for none in ["", r#","params":null"#, r#","params":[]"#] {
        let body = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"a.b/c"{none}}}"#);
        let reply = wire.send_as(&json!({}), body).await;
        assert_eq!(reply.result().await, json!({ "got": {} }));
    }
}

#[tokio::test(start_paused = true)]
async fn it_takes_extractors_and_layers_and_reports_progress() {
    async fn count(State(probe): State<Probe>, ctx: RequestContext, headers: HeaderMap) -> Value {
        probe.steps.fetch_add(1, SeqCst);
        ctx.progress(1).await;
        json!({ "method": ctx.method(), "header": headers["x-a"].to_str().unwrap() })
    }
    let mark = map_response(async |response: Response| (ResultMeta::new().with("a", 1), response));
    let app = App::serving((McpRouter::default().method("a.b/c", method(count))).layer(mark));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await.with("x-a", "b");
        let params = json!({ "_meta": { "progressToken": 1 } });
        let messages = wire.post("a.b/c", params).await.rest().await;
        assert_eq!(gist(&messages[..1]), ["1"]);
        let result = &messages[1]["result"];
        let seen = [&result["method"], &result["header"], &result["_meta"]["a"]];
        assert_eq!(json!(seen), json!(["a.b/c", "b", 1]));
    }
    assert_eq!(app.probe.steps.load(SeqCst), 2);
}

#[tokio::test(start_paused = true)]
async fn scopes_and_visibility_hold_and_make_a_cached_result_private() {
    let open = || method(async || ()).cache(CachePolicy::public(Duration::from_secs(1)));
    let app = App::serving(
        McpRouter::default()
            .method("open", open())
            .method("scoped", open().scope("admin"))
            .method("hidden", open().visible_when(|caller| caller.is_some())),
    );
    let app = with_callers(app.router);
    for version in ERAS {
        let wire = Wire::connect(&app, version).await;
        let reply = wire.post("scoped", json!({})).await;
        reply.assert_error(403, -32600, "admin").await;
        let last = wire.post("hidden", json!({})).await.last().await;
        assert_eq!(last["error"]["code"], -32601);
    }
    let wire = Wire::new(&app, STATELESS).with("x-scopes", "admin");
    for (name, scope) in [
        ("open", "public"),
        ("scoped", "private"),
        ("hidden", "private"),
    ] {
        let result = wire.result(name, json!({})).await;
        assert_eq!(result["ttlMs"], 1000);
        assert_eq!(result["cacheScope"], scope);
    }
}

#[tokio::test(start_paused = true)]
async fn a_failure_is_a_json_rpc_error_that_names_its_cause() {
    let own = ProtocolError::new(ErrorCode(7), "own");
    let ask = async |ctx: RequestContext| ctx.sample("Hello").await.map(drop);
    for (route, code, cause) in [
        (method(async || None::<()>), -32602, "404"),
        (method(async || StatusCode::CONFLICT), -32603, "409"),
        (
            method(move || std::future::ready(Err::<(), _>(own.clone()))),
            7,
            "own",
        ),
        (method(async || Json([1])), -32603, "not a JSON object"),
        (method(async || Json([f64::NAN])), -32603, "NaN"),
        (method(async || json!({ "_meta": 1 })), -32603, "_meta"),
        (
            method(async || json!({ "resultType": "task" })),
            -32603,
            "resultType",
        ),
        (method(ask), -32603, "only tools"),
    ] {
        let app = serving(route);
        for version in ERAS {
            let reply = (Wire::connect(&app.router, version).await)
                .post("a.b/c", json!({}))
                .await;
            reply.assert_error(200, code, cause).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_relayed_result_has_no_member_twice() {
    let relayed = "{\n\"resultType\": \"complete\", \"ttlMs\": 9, \"_meta\": {\"a\": 1},\n\"n\": [\n18446744073709551616]}";
    let route = method(move || async move { Response::new(relayed.into()) });
    let app = serving(route.cache(CachePolicy::default()));
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        let body = wire.post("a.b/c", json!({})).await.chunks().await;
        let body = String::from_utf8(body.to_bytes().into()).unwrap();
        let once = usize::from(version.is_stateless());
        let counts = ["resultType", "ttlMs", "_meta", "18446744073709551616"];
        let counts = counts.map(|part| body.matches(part).count());
        assert_eq!(counts, [once, once, 1, 1], "{body}");
    }
}

#[tokio::test(start_paused = true)]
async fn its_span_has_its_name() {
    let logs = Logs::capture();
    let wire = Wire::new(&serving(method(async || ())).router, STATELESS);
    wire.result("a.b/c", json!({})).await;
    assert_mentions(logs.text(), r#"mcp.method.name="a.b/c""#);
}

#[test]
fn a_mistake_panics_at_registration() {
    let router = McpRouter::<()>::default;
    let empty = || method(async || ());
    for (name, cause) in [
        ("tools/call", "belongs to the protocol"),
        ("notifications/cancelled", "belongs to the protocol"),
        ("rpc.discover", "belongs to the protocol"),
        ("", "visible ASCII"),
        ("two words", "visible ASCII"),
        ("größe", "visible ASCII"),
    ] {
        assert_panics(|| router().method(name, empty()), cause);
    }
    let one = || router().method("a", empty());
    assert_panics(|| one().merge(one()), "already registered");
    let list = || method(async |_: Json<Vec<u8>>| ());
    assert_panics(|| router().method("a", list()), "not a JSON object");

    for id in [
        "shout", "/a", "a./b", "1a/b", "a-/b", "a/b/c", "a/-b", "é/a",
    ] {
        let declare = || router().extension(id, json!({}));
        assert_panics(declare, "com.example/shout");
    }
    let tasks = || router().extension(TASKS_EXTENSION, json!({}));
    assert_panics(tasks, "by itself");
    let flag = || router().experimental("a", json!(true));
    assert_panics(flag, "JSON object");
    let with = |level: u8| router().extension("a/b", json!({ "level": level }));
    assert_panics(|| with(1).merge(with(2)), r#"{"level":1}"#);
}

//! What a tenant's clients see and call.

use super::{Database, Desk, build, client, identify, serving, tools};
use crate::{
    app::with_callers,
    logs::Logs,
    registration::assert_panics,
    tasks,
    wire::{ERAS, OLDEST, STATELESS, assert_mentions, sampled},
};
use axum::{Router, middleware::map_response, response::Response};
use mcp_layer::{
    CachePolicy, Catalogues, McpLayer, McpRouter, RequestContext, ResultMeta, TaskMode, Tenant,
    method, notification, prompt, protocol::Resource, resource, tool,
};
use serde_json::{Value, json};
use std::time::Duration;

#[tokio::test(start_paused = true)]
async fn two_tenants_have_entries_of_one_name_and_others_have_none() {
    for version in ERAS {
        let desk = Desk::new();
        desk.give("acme", &["refund", "not a name", "archive"]);
        for (tenant, listed) in [
            ("acme", &["archive", "help", "my_queue", "refund"][..]),
            ("a/b é\"", &["help", "my_queue"]),
        ] {
            let (wire, own) = (desk.client(version, tenant).await, format!("of {tenant}"));
            assert_eq!(tools(&wire).await, listed);
            assert_eq!(wire.call("my_queue", json!({})).await.text().await, own);
            let got = (wire.result("prompts/get", json!({ "name": "triage" }))).await;
            assert_eq!(got["messages"][0]["content"]["text"], own);
            let read = (wire.result("resources/read", json!({ "uri": "desk://queue" }))).await;
            assert_eq!(read["contents"][0]["text"], own);
        }
        for (tenant, tool) in [("globex", "refund"), ("", "my_queue")] {
            let wire = desk.client(version, tenant).await;
            let reply = wire.call(tool, json!({})).await;
            reply.assert_error(200, -32602, "there is no tool").await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_fixed_entry_wins_and_is_called_without_looking_for_a_tenant() {
    let (desk, logs) = (Desk::new(), Logs::capture());
    desk.give("acme", &["help"]);
    let wire = desk.client(STATELESS, "acme").await;
    assert_eq!(wire.call("help", json!({})).await.text().await, "fixed");
    assert_eq!(desk.database.0.lock().identified, 0);
    assert_eq!(tools(&wire).await, ["help", "my_queue"]);
    assert_mentions(logs.text(), "since the server has a fixed one");
    assert_mentions(logs.text(), "acme");
}

#[tokio::test(start_paused = true)]
async fn pages_run_through_both_catalogues_in_order() {
    let desk = Desk::with(|it| it, |layer| layer.page_size(2));
    desk.give("acme", &["a", "b", "z"]);
    let wire = desk.client(STATELESS, "acme").await;
    let (mut pages, mut cursor) = (Vec::new(), Value::Null);
    while pages.is_empty() || !cursor.is_null() {
        let page = wire.result("tools/list", json!({ "cursor": cursor })).await;
        pages.push(json!([page["tools"][0]["name"], page["tools"][1]["name"]]));
        cursor = page["nextCursor"].clone();
    }
    let expected = json!([["a", "b"], ["help", "my_queue"], ["z", null]]);
    assert_eq!(json!(pages), expected);
}

#[tokio::test(start_paused = true)]
async fn the_closest_match_serves_a_uri_in_either_catalogue() {
    let fixed = McpRouter::default().resource("a://x/{id}", resource(async || "fixed"));
    let app = serving(fixed, || {
        let own = || resource(async || "own");
        let listed = own().list(async || vec![Resource::new("a://y/1", "1")]);
        McpRouter::default()
            .resource("a://x/special", own())
            .resource("a://x/{other}", own())
            .resource(
                "a://y/{id}",
                listed.complete("id", async || vec!["1".into()]),
            )
    });
    let wire = client(&app, STATELESS, "acme").await;
    for (uri, text) in [
        ("a://x/1", "fixed"),
        ("A://x/special", "own"),
        ("a://y/1", "own"),
    ] {
        let read = wire.result("resources/read", json!({ "uri": uri })).await;
        assert_eq!(read["contents"][0]["text"], text, "{uri}");
    }
    let listed = wire.result("resources/list", json!({})).await;
    let uris = [0, 1].map(|index| &listed["resources"][index]["uri"]);
    assert_eq!(uris, ["a://x/special", "a://y/1"]);
    let asked = json!({ "ref": { "type": "ref/resource", "uri": "a://y/{id}" }, "argument": { "name": "id", "value": "" } });
    let completed = wire.result("completion/complete", asked).await;
    assert_eq!(completed["completion"]["values"], json!(["1"]));
}

#[tokio::test(start_paused = true)]
async fn nothing_that_depends_on_the_tenant_may_be_cached_in_public() {
    const PUBLIC: CachePolicy = CachePolicy::public(Duration::from_secs(1));
    let app = serving(McpRouter::default().cache(PUBLIC), || {
        McpRouter::default()
            .resource("a://b", resource(async || "own").cache(PUBLIC))
            .method("a/b", method(async || ()).cache(PUBLIC))
    });
    let lists = ["tools", "prompts", "resources", "resources/templates"];
    let lists = lists.map(|list| format!("{list}/list"));
    let of_all = lists.iter().map(String::as_str).chain(["server/discover"]);
    let of_all = of_all.flat_map(|method| [("acme", method), ("", method)]);
    for (tenant, method) in of_all.chain([("acme", "resources/read"), ("acme", "a/b")]) {
        let wire = client(&app, STATELESS, tenant).await;
        let result = wire.result(method, json!({ "uri": "a://b" })).await;
        assert_eq!(result["cacheScope"], "private", "{method}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_tenant_has_extensions_instructions_and_notifications_of_its_own() {
    let app = serving(McpRouter::default().instructions("Be kind."), || {
        let refuse = async |tenant: Tenant| Err::<(), _>(tenant.name().to_owned());
        (McpRouter::default().instructions("Be brief."))
            .extension("a/b", json!({}))
            .method("a/b", notification(refuse))
    });
    for version in ERAS {
        let client = mcp_layer_client::Client::in_process(app.clone()).version(version);
        let others = client.clone().await.unwrap();
        assert!(!others.server().capabilities.extensions.contains_key("a/b"));
        others.notify("a/b", ()).await.unwrap();

        let acme = client.header("x-tenant", "acme").await.unwrap();
        assert!(acme.server().capabilities.extensions.contains_key("a/b"));
        assert_eq!(acme.server().instructions.unwrap(), "Be kind.\n\nBe brief.");
        assert_mentions(acme.notify("a/b", ()).await.unwrap_err(), "acme");
    }
}

#[tokio::test(start_paused = true)]
async fn prefixes_and_layers_of_every_router_around_it_apply_once() {
    let mark = |key: &'static str| {
        map_response(move |mut response: Response| async move {
            let marks = response.extensions_mut().get_or_insert_default::<String>();
            marks.push_str(key);
            (ResultMeta::new().with("marks", marks.clone()), response)
        })
    };
    let inner = McpRouter::default().catalogues(Catalogues::new(identify, build));
    let inner = inner.layer(mark("a")).with_state(Database::default());
    let mcp = McpRouter::default().nest("desk_", inner).layer(mark("b"));
    let wire = client(&Router::new().layer(McpLayer::new(mcp)), STATELESS, "acme").await;
    assert_eq!(tools(&wire).await, ["desk_my_queue"]);
    let result = wire.call("desk_my_queue", json!({})).await.result().await;
    assert_eq!(result["_meta"]["marks"], "ab");
}

#[tokio::test(start_paused = true)]
async fn scopes_and_visibility_hold_inside_a_shared_catalogue() {
    let app = with_callers(serving(McpRouter::default(), || {
        let hidden = tool(async || "ran").visible_when(|caller| caller.is_some());
        McpRouter::default()
            .tool("hidden", hidden)
            .prompt("scoped", prompt(async || "ran").scope("admin"))
    }));
    let guest = client(&app, STATELESS, "acme").await;
    assert_eq!(tools(&guest.with("x-scopes", "admin")).await, ["hidden"]);
    assert!(tools(&guest).await.is_empty());
    let reply = guest.post("prompts/get", json!({ "name": "scoped" })).await;
    reply.assert_error(403, -32600, "admin").await;
}

#[tokio::test(start_paused = true)]
async fn each_request_is_checked_even_in_a_session_or_a_batch() {
    let desk = Desk::new();
    for version in [OLDEST, STATELESS] {
        let wire = desk.client(version, "acme").await;
        let mut message = wire.call_message("my_queue", json!({}));
        if version == OLDEST {
            message = json!([message]);
        }
        assert_eq!(wire.send(message.clone()).await.text().await, "of acme");
        let reply = wire.with("x-tenant", "banned").send(message).await;
        reply.assert_error(403, -32600, "no member").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_round_cannot_go_on_in_another_tenants_tool() {
    let app = serving(McpRouter::default(), || {
        let ask = async |ctx: RequestContext| ctx.sample("Hello").await.map(|reply| reply.text());
        McpRouter::default().tool("ask", tool(ask))
    });
    let acme = client(&app, STATELESS, "acme").await;
    let asked = acme.call("ask", json!({})).await.result().await;
    let key = asked["inputRequests"].as_object().unwrap().keys().next();
    let retry = json!({ "name": "ask", "requestState": asked["requestState"], "inputResponses": { key.unwrap(): sampled("Hi") } });
    let other = acme.with("x-tenant", "globex");
    let reply = other.post("tools/call", retry.clone()).await;
    reply.assert_error(200, -32602, "tenant").await;
    assert_eq!(acme.post("tools/call", retry).await.text().await, "Hi");
}

#[tokio::test(start_paused = true)]
async fn a_task_exists_only_for_the_tenant_that_began_it() {
    let job = || tool(std::future::pending::<()>).task(TaskMode::Required);
    let app = with_callers(serving(McpRouter::default().tool("fixed", job()), || {
        let job = tool(std::future::pending::<()>).task(TaskMode::Required);
        McpRouter::default().tool("own", job)
    }));
    for scopes in ["", "any"] {
        let mut acme = client(&app, STATELESS, "acme")
            .await
            .with("x-scopes", scopes);
        acme.capabilities = tasks::capabilities();
        let own = tasks::start(&acme, "own", json!({})).await;
        let fixed = tasks::start(&acme, "fixed", json!({})).await;
        for other in ["globex", ""].map(|name| acme.with("x-tenant", name)) {
            for method in ["tasks/get", "tasks/update", "tasks/cancel"] {
                let reply = other.post(method, own.clone()).await;
                reply.assert_error(200, -32602, "unknown").await;
            }
            let filter =
                json!({ "notifications": { "taskIds": [own["taskId"], fixed["taskId"]] } });
            let agreed = other
                .post("subscriptions/listen", filter)
                .await
                .next()
                .await;
            let followed = &agreed.unwrap()["params"]["notifications"]["taskIds"];
            assert_eq!(*followed, json!([fixed["taskId"]]));
        }
        assert_eq!(acme.result("tasks/get", own).await["status"], "working");
    }
}

#[tokio::test(start_paused = true)]
async fn a_catalogue_that_cannot_be_served_fails_its_requests_with_the_cause() {
    let nested = || {
        let catalogues = Catalogues::new(async || "a", async || McpRouter::default());
        McpRouter::default().catalogues(catalogues)
    };
    let panics = || McpRouter::default().tool("not a name", tool(async || ()));
    for (own, cause) in [(nested as fn() -> _, "tenants of its own"), (panics, "log")] {
        let wire = client(&serving(McpRouter::default(), own), STATELESS, "a").await;
        let reply = wire.post("tools/list", json!({})).await;
        reply.assert_error(500, -32603, cause).await;
    }
    assert_panics(|| nested().merge(nested()), "already registered");
}

//! Public and protected things on one endpoint.

use crate::{
    app::{App, Probe, echo},
    auth::{oauth, restricted, uses},
    replay::round,
    tasks,
    wire::{ERAS, SESSION, STATELESS, Wire, assert_mentions, sampled},
};
use axum::{Router, http::Method, routing::get};
use mcp_layer::{Endpoint, McpRouter, auth::Caller, prompt, resource, tool};
use serde_json::json;

fn app() -> App {
    let suggest = async || vec!["secret".to_owned()];
    let member = McpRouter::<Probe>::default()
        .tool("member", tool(async || {}).require_caller())
        .prompt(
            "member",
            prompt(echo).require_caller().complete("text", suggest),
        )
        .resource("member://{id}", resource(async || "").require_caller());
    let api = Router::new().route("/me", get(async |_: Caller| "me"));
    let all = restricted()
        .merge(member)
        .tool("me", Endpoint::get("/me").route(&api).with_state(()));
    App::build(all, |layer| {
        layer.oauth(oauth().scope("use").allow_anonymous())
    })
}

fn signed_in_as(wire: &Wire, user: &str) -> Wire {
    wire.with("authorization", &format!("Bearer i/{user}/use/1"))
}

#[tokio::test(start_paused = true)]
async fn a_client_with_no_token_is_challenged_only_for_what_needs_a_caller() {
    let app = app();
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        wire.assert_works().await;
        let listed = wire.result("tools/list", json!({})).await.to_string();
        assert!(
            listed.contains("member") && listed.contains("admin") && !listed.contains("hidden")
        );

        let extracting = ["whoami", "me"].map(|name| ("tools/call", json!({ "name": name })));
        let for_members = uses(version, "member").into_iter().chain(extracting);
        for (uses, scopes) in [
            (
                for_members.collect(),
                r#"Bearer scope="use", resource_metadata="#,
            ),
            (uses(version, "admin"), r#"Bearer scope="admin use"#),
        ] {
            for (method, params) in uses {
                let reply = wire.post(method, params.clone()).await;
                assert_eq!(reply.status, 401, "{version} {method} {params}");
                assert_mentions(reply.header("www-authenticate"), scopes);
            }
        }
        for bad in ["Bearer junk", "Bearer \u{e9}"] {
            assert_eq!(wire.with("authorization", bad).add().await.status, 401);
        }

        let wire = signed_in_as(&wire, "ada");
        for (method, params) in uses(version, "member") {
            wire.result(method, params).await;
        }
        assert_eq!(wire.call("admin", json!({})).await.status, 403);
    }
    let filter = json!({ "notifications": { "resourceSubscriptions": ["member://1"] } });
    let listening = Wire::new(&app.router, STATELESS);
    assert_eq!(
        listening.post("subscriptions/listen", filter).await.status,
        401
    );
}

#[tokio::test(start_paused = true)]
async fn a_session_goes_to_the_first_caller_and_is_closed_to_all_others() {
    let app = app();
    let anonymous = Wire::connect(&app.router, SESSION).await;
    let mut overhearing = anonymous.get().await;
    let mut asking = anonymous.call("ask", json!({ "text": "hi" })).await;
    let question = asking.next().await.unwrap();

    let ada = signed_in_as(&anonymous, "ada");
    assert_eq!(ada.call("whoami", json!({})).await.text().await, "ada use");
    assert!(overhearing.rest().await.is_empty());
    for (other, status) in [(&anonymous, 401), (&signed_in_as(&anonymous, "bob"), 404)] {
        for reply in [
            other.add().await,
            other.get().await,
            other.resume(&asking.cursor).await,
            other.answer(&question, sampled("forged")).await,
            other.bodiless(Method::DELETE).await,
        ] {
            assert_eq!(reply.status, status);
        }
    }

    ada.answer(&question, sampled("ho")).await;
    assert_eq!(asking.text().await, "ho");
    let notice = ada.resume(&overhearing.cursor).await.next().await.unwrap();
    assert_eq!(notice["method"], "notifications/tools/list_changed");
}

#[tokio::test(start_paused = true)]
async fn a_task_and_a_round_go_on_after_signing_in_and_never_the_other_way() {
    let mut anonymous = Wire::new(&app().router, STATELESS);
    anonymous.capabilities = tasks::capabilities();
    let (ada, arguments) = (signed_in_as(&anonymous, "ada"), json!({ "text": "hi" }));
    for (first, then, goes_on) in [(&anonymous, &ada, true), (&ada, &anonymous, false)] {
        let task = tasks::start(first, "job", json!({ "n": 1, "delay_ms": 5000 })).await;
        let polled = then.post("tasks/get", task).await.last().await;
        assert_eq!(polled["result"]["status"] == "working", goes_on);

        let asked = first.call("ask", arguments.clone()).await.result().await;
        let answers = json!({ "1": sampled("ho") });
        let retried = round(then, "ask", arguments.clone(), &asked, answers).await;
        assert_eq!(retried.last().await.get("result").is_some(), goes_on);
    }
}

#[tokio::test(start_paused = true)]
async fn what_a_guarded_template_lists_is_shown_only_to_those_who_may_read_it() {
    let listing = async || vec![mcp_layer::protocol::Resource::new("member://7", "seven")];
    let template = resource(async || "").list(listing).require_caller();
    let mcp = McpRouter::default().resource("member://{id}", template);
    let app = App::build(mcp, |layer| layer.oauth(oauth().allow_anonymous()));
    let wire = Wire::new(&app.router, STATELESS);
    for (wire, is_shown) in [(signed_in_as(&wire, "ada"), true), (wire, false)] {
        let listed = wire.result("resources/list", json!({})).await;
        assert_eq!(listed.to_string().contains("seven"), is_shown);
    }
}

//! Tools with views.

use crate::{
    app::{App, with_callers},
    registration::assert_panics,
    wire::{OLDEST, SESSION, STATELESS, Wire},
};
use mcp_layer::{
    McpRouter, RequestContext,
    apps::{self, EXTENSION, MIME_TYPE, Permission, View, Visibility},
    resource, tool,
};
use mcp_layer_client::Client;
use serde_json::json;

const PAGE: &str = "<!doctype html><p>é</p>";

#[tokio::test(start_paused = true)]
async fn everything_follows_from_one_call_for_a_client_that_declares_nothing() {
    let view = View::new(PAGE)
        .connect_domain("https://a.example")
        .connect_domain("wss://b.example:8443")
        .resource_domain("https://*.c.example")
        .frame_domain("https://d.example")
        .base_uri_domain("https://e.example")
        .permission(Permission::Camera)
        .permission(Permission::ClipboardWrite)
        .sandbox_domain("f.example")
        .prefers_border(false);
    let settings = json!({ "ui": {
        "csp": {
            "connectDomains": ["https://a.example", "wss://b.example:8443"],
            "resourceDomains": ["https://*.c.example"],
            "frameDomains": ["https://d.example"],
            "baseUriDomains": ["https://e.example"],
        },
        "permissions": { "camera": {}, "clipboardWrite": {} },
        "domain": "f.example",
        "prefersBorder": false,
    } });
    let chart = tool(async || "7").meta("ui", json!({ "own": 1 }));
    let chart = chart.ui_visibility(Visibility::Model);
    let mcp = McpRouter::default().tool_with_view("chart", chart, view);
    let app = App::serving(McpRouter::default().nest("a_", mcp));

    for version in [OLDEST, SESSION, STATELESS] {
        let client = Client::in_process(app.router.clone()).version(version);
        let client = client.await.unwrap();
        assert!(client.server().capabilities.extensions[EXTENSION].is_object());
        let (tool, uri) = (
            client.list_tools().await.unwrap().remove(0),
            "ui://views/chart",
        );
        let expected = json!({ "ui": { "own": 1, "visibility": ["model"], "resourceUri": uri } });
        assert_eq!(json!([tool.name, tool.meta]), json!(["a_chart", expected]));

        let read = client.read_resource(uri).await.unwrap().contents;
        let expected =
            json!({ "uri": uri, "mimeType": MIME_TYPE, "text": PAGE, "_meta": settings });
        assert_eq!(json!(read), json!([expected]));
        let listed = client.list_resources().await.unwrap().pop().unwrap();
        assert_eq!(
            json!([listed.mime_type, listed.meta]),
            json!([MIME_TYPE, settings])
        );
    }
}

#[tokio::test(start_paused = true)]
async fn visibility_keeps_nobody_out_and_a_views_own_scope_does() {
    let shows = async |ctx: RequestContext| apps::is_supported(ctx.client_capabilities());
    let shows = tool(shows).ui_visibility(Visibility::App);
    let view = View::from_resource(resource(async || PAGE).scope("admin")).uri("ui://own");
    let app = App::serving(McpRouter::default().tool_with_view("shows", shows, view));
    let mut wire = Wire::new(&with_callers(app.router), STATELESS);
    for (settings, expected) in [
        (json!({ "mimeTypes": [MIME_TYPE] }), "true"),
        (json!({ "mimeTypes": ["text/uri-list"] }), "false"),
        (json!(1), "false"),
    ] {
        wire.capabilities = json!({ "extensions": { EXTENSION: settings } });
        assert_eq!(wire.call("shows", json!({})).await.text().await, expected);
    }
    let params = json!({ "uri": "ui://own" });
    assert_eq!(
        wire.post("resources/read", params.clone()).await.status,
        403
    );
    let admin = wire.with("x-scopes", "admin");
    let read = admin.result("resources/read", params).await;
    assert_eq!(read["contents"][0]["mimeType"], MIME_TYPE);
}

#[tokio::test(start_paused = true)]
async fn the_view_of_a_hidden_tool_can_be_read() {
    let hidden = tool(async || ()).visible_when(|_| false);
    let app = App::serving(McpRouter::default().tool_with_view("hidden", hidden, View::new(PAGE)));
    let params = json!({ "uri": "ui://views/hidden" });
    let read = Wire::new(&app.router, STATELESS)
        .result("resources/read", params)
        .await;
    assert_eq!(read["contents"][0]["text"], PAGE);
}

#[test]
fn a_mistake_panics_at_registration() {
    let view = || View::<()>::new(PAGE);
    for origin in ["", "https://a b", "https://a;script-src", "'unsafe-eval'"] {
        assert_panics(|| view().connect_domain(origin), "an origin looks like");
    }
    for uri in ["https://a", "ui://a/{b}"] {
        assert_panics(|| view().uri(uri), "ui://shop/chart");
    }
    let one = || McpRouter::default().tool_with_view("chart", tool(async || ()), view());
    assert_panics(|| one().nest("other_", one()), "ui://views/chart");
}

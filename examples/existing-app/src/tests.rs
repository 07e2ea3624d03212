use axum::{body::Body, http::Request};
use mcp_layer::{Change, ProtocolVersion};
use mcp_layer_client::Client;
use serde_json::{Value, json};
use tower::ServiceExt;

#[tokio::test]
async fn routes_and_tools_share_the_notes() {
    for version in [ProtocolVersion::V2025_11_25, ProtocolVersion::V2026_07_28] {
        let app = super::app(super::notes::database().await.unwrap());
        let client = Client::in_process(app.clone())
            .version(version)
            .await
            .unwrap();
        let all = Change::Resource("notes://all".into());
        let mut changes = client.listen([all.clone()]).await.unwrap();

        let request = Request::post("/notes").header("content-type", "application/json");
        let request = request.body(Body::from(r#"{"text":"by route"}"#)).unwrap();
        assert_eq!(app.oneshot(request).await.unwrap().status(), 200);
        assert_eq!(changes.next().await.unwrap().unwrap(), all);

        let added = client
            .call_tool("add_note", json!({ "text": "by tool" }))
            .await
            .unwrap();
        let first = client
            .call_tool("get_note", json!({ "id": 1 }))
            .await
            .unwrap();
        let notes = json!([{ "id": 1, "text": "by route" }, { "id": 2, "text": "by tool" }]);
        assert_eq!(
            json!([first.structured_content, added.structured_content]),
            notes
        );

        let read = client.read_resource("notes://all").await.unwrap();
        assert_eq!(
            serde_json::from_str::<Value>(read.contents[0].text.as_ref().unwrap()).unwrap(),
            notes
        );

        let missing = client
            .call_tool("get_note", json!({ "id": 3 }))
            .await
            .unwrap();
        assert_eq!(
            (missing.is_error, missing.text()),
            (true, "no such note".into())
        );
    }
}

use super::{app, login, mcp, notes};
use mcp_layer::ProtocolVersion;
use mcp_layer_client::Client;
use serde_json::json;

#[tokio::test]
async fn each_user_works_on_their_own_notes() {
    for version in [ProtocolVersion::V2025_11_25, ProtocolVersion::V2026_07_28] {
        let pool = notes::database().await.unwrap();
        let connect = || Client::in_process(app(pool.clone())).version(version);
        assert!(connect().await.is_err());
        let log_in = async || {
            let token = login::add_user(&pool).await.unwrap();
            connect().bearer(token).await.unwrap()
        };
        let (owner, other) = (log_in().await, log_in().await);

        for (tool, arguments, text, label) in [
            (
                "add_note",
                json!({ "text": "a", "label": "work" }),
                "a",
                json!("work"),
            ),
            (
                "change_note",
                json!({ "id": 1, "text": "b" }),
                "b",
                json!("work"),
            ),
            (
                "change_note",
                json!({ "id": 1, "label": null }),
                "b",
                json!(null),
            ),
        ] {
            let note = owner
                .call_tool(tool, arguments)
                .await
                .unwrap()
                .structured_content;
            assert_eq!(note, Some(json!({ "id": 1, "text": text, "label": label })));
        }
        let download = async |client: &Client| {
            let result = client
                .call_tool("download_note", json!({ "id": 1 }))
                .await
                .unwrap();
            (result.is_error, result.text())
        };
        assert_eq!(download(&owner).await, (false, "# Note 1\n\nb\n".into()));
        assert_eq!(download(&other).await, (true, "no such note".into()));
        assert_eq!(
            other.call_tool("list_notes", ()).await.unwrap().text(),
            "[]"
        );
    }
}

#[tokio::test]
async fn there_is_no_warning() {
    let api = notes::routes().with_state(notes::database().await.unwrap());
    assert_eq!(mcp(&api).warnings(), []);
}

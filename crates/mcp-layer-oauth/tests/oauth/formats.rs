//! Version 1 of every format. Its fixture is never edited. It was made with the longest lifetimes.

use crate::{grants::Unreliable, support::*};
use mcp_layer_oauth::store::GrantStore;
use serde_json::Value;
use std::time::Duration;

const KEY: &str = "the key of the fixtures, 32 bytes";

/// A site whose store has the fixture's record, changed by `edit`.
async fn site_with(fixture: &Value, edit: impl FnOnce(String) -> String) -> (Site, Unreliable) {
    let store = Unreliable::default();
    let site = Site::serving(builder().key(KEY).store(store.clone()));
    let site = site.as_client(fixture["client_id"].as_str().unwrap());
    site.code(&[]).await;
    let (id, first) = store.1.lock().written.remove(0);
    assert_eq!(id.to_string(), fixture["record_id"]);
    let record = edit(fixture["record"].to_string());
    assert!(
        store
            .replace(id, Some(&first), &record, Duration::MAX)
            .await
            .unwrap()
    );
    (site, store)
}

fn fixture() -> Value {
    serde_json::from_str(include_str!("version-1.json")).unwrap()
}

#[tokio::test]
async fn version_1_opens() {
    let fixture = fixture();
    let text = |name: &str| fixture[name].as_str().unwrap();
    let (site, _) = site_with(&fixture, |record| record).await;
    assert_eq!(
        site.call(text("access_token"), "whoami").await,
        r#"ada of "acme" read+write"#
    );
    assert_eq!(
        site.server.grants("ada").await.unwrap()[0].client_name(),
        "Host"
    );

    let secret = ("client_secret", text("client_secret"));
    assert_eq!(
        site.redeem(text("code"), &[secret]).await.member("scope"),
        "read"
    );
    let refresh = [
        ("grant_type", "refresh_token"),
        ("refresh_token", text("refresh_token")),
        secret,
    ];
    assert_eq!(
        site.redeem("", &refresh).await.member("scope"),
        "read write"
    );
    // It has expired, which only a form that opens can.
    let form = encoded(&[("token", text("form")), ("decision", "approve")], &[]);
    assert_eq!(site.post("/oauth/authorize", form).await.status, 303);
}

#[tokio::test]
async fn a_record_of_a_later_version_is_left_as_it_is() {
    let later = |record: String| record.replace(r#""version":1"#, r#""version":2"#);
    let (site, store) = site_with(&fixture(), later).await;
    site.decide(&site.authorize(&[]).await, "approve")
        .await
        .assert_page(503, "just now");
    assert_eq!(store.1.lock().written.len(), 1);
}

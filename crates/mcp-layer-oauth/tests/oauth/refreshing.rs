use crate::{grants::Unreliable, support::*};
use futures_util::future::join_all;
use serde_json::json;
use std::time::Duration;

const DAY: u64 = 24 * 60 * 60;

#[tokio::test(start_paused = true)]
async fn s4_14_a_replaced_token_may_be_retried_briefly_and_then_revokes_its_grant() {
    let site = Site::new().await;
    let (first, unrelated) = (site.sign_in("").await, site.sign_in("").await);
    pass(100).await;
    let second = site.refresh(&first, &[]).await;
    assert_ne!(
        second.member("refresh_token"),
        first.member("refresh_token")
    );
    pass(15).await;
    let retried = site.refresh(&first, &[]).await;
    assert_eq!(
        retried.member("refresh_token"),
        second.member("refresh_token")
    );
    assert!(site.whoami(&retried).await.starts_with("ada"));

    pass(6).await;
    for tokens in [first, second] {
        site.refresh(&tokens, &[])
            .await
            .assert_error(400, "invalid_grant");
    }
    assert_eq!(site.refresh(&unrelated, &[]).await.status, 200);
}

#[tokio::test(start_paused = true)]
async fn s4_14_an_older_token_revokes_its_grant_at_once() {
    let site = Site::new().await;
    let first = site.sign_in("").await;
    let third = site.refresh(&site.refresh(&first, &[]).await, &[]).await;
    for tokens in [first, third] {
        site.refresh(&tokens, &[])
            .await
            .assert_error(400, "invalid_grant");
    }
}

#[tokio::test(start_paused = true)]
async fn a_damaged_token_or_another_client_changes_nothing() {
    let site = Site::new().await;
    let tokens = site.sign_in("").await;
    let token = tokens.member("refresh_token");
    let wrong = (0..token.len()).map(|index| damaged(&token, index));
    for wrong in wrong.chain([
        token[..90].into(),
        format!("{token}AAAA"),
        tokens.member("access_token"),
    ]) {
        site.refresh(&tokens, &[("refresh_token", &wrong)])
            .await
            .assert_error(400, "invalid_grant");
    }
    let other = site.registered(json!({})).await;
    other
        .refresh(&tokens, &[])
        .await
        .assert_error(400, "invalid_grant");
    site.refresh(&tokens, &[("resource", "https://other.example")])
        .await
        .assert_error(400, "invalid_target");
    site.refresh(&tokens, &[("scope", "write")])
        .await
        .assert_error(400, "invalid_scope");
    pass(60).await;
    assert_eq!(
        site.refresh(&tokens, &[("client_id", "")]).await.status,
        200
    );
}

#[tokio::test]
async fn a_refresh_can_narrow_one_access_token() {
    let site = Site::new().await;
    let narrow = site
        .refresh(
            &site.sign_in("read write").await,
            &[("scope", "write offline_access admin")],
        )
        .await;
    assert_eq!(site.whoami(&narrow).await, r#"ada of "acme" write"#);
    assert_eq!(
        site.refresh(&narrow, &[]).await.member("scope"),
        "read write"
    );
}

#[tokio::test(start_paused = true)]
async fn requests_at_once_all_succeed_and_agree() {
    let site = Site::serving(builder().store(Unreliable::default()))
        .registered(json!({}))
        .await;
    let grants = join_all((0..20).map(|_| site.sign_in(""))).await;
    let thrice = grants.iter().flat_map(|tokens| [tokens; 3]);
    let replies = join_all(thrice.map(|tokens| site.refresh(tokens, &[]))).await;
    pass(60).await;
    for same in replies.chunks(3) {
        assert!(
            same.iter()
                .all(|it| it.member("refresh_token") == same[0].member("refresh_token"))
        );
        assert_eq!(site.refresh(&same[0], &[]).await.status, 200);
    }
}

#[tokio::test(start_paused = true)]
async fn a_grant_ends_when_it_is_idle_or_old() {
    let builder = builder().max_grant_age(Duration::from_secs(70 * DAY));
    let site = Site::serving(builder).registered(json!({})).await;
    let (idle, mut used) = (site.sign_in("").await, site.sign_in("").await);
    for _ in 0..2 {
        pass(29 * DAY).await;
        used = site.refresh(&used, &[]).await;
    }
    site.refresh(&idle, &[])
        .await
        .assert_error(400, "invalid_grant");
    assert_eq!(site.server.grants("ada").await.unwrap().len(), 1);
    pass(13 * DAY).await;
    site.refresh(&used, &[])
        .await
        .assert_error(400, "invalid_grant");
}

#[tokio::test]
async fn lifetimes_may_be_endless() {
    let builder = (builder().max_grant_age(Duration::MAX))
        .refresh_token_lifetime(Duration::MAX)
        .refresh_retry_window(Duration::MAX)
        .access_token_lifetime(Duration::MAX);
    let site = Site::serving(builder).registered(json!({})).await;
    let tokens = site.refresh(&site.sign_in("").await, &[]).await;
    assert!(site.whoami(&tokens).await.starts_with("ada"));
}

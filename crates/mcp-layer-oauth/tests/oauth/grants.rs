use crate::support::*;
use axum::BoxError;
use mcp_layer_oauth::store::{GrantStore, MemoryGrantStore, RecordId, async_trait};
use parking_lot::Mutex;
use serde_json::json;
use std::{sync::Arc, time::Duration};

#[derive(Default)]
pub(crate) struct Behaviour {
    is_down: bool,
    /// It makes each change, but reports a conflict, as when a command is sent twice.
    denies_its_changes: bool,
    pub(crate) written: Vec<(RecordId, String)>,
}

/// Lets other requests in between a read and a write.
#[derive(Clone, Default)]
pub(crate) struct Unreliable(MemoryGrantStore, pub(crate) Arc<Mutex<Behaviour>>);

#[async_trait]
impl GrantStore for Unreliable {
    async fn load(&self, id: RecordId) -> Result<Option<String>, BoxError> {
        if self.1.lock().is_down {
            return Err("down".into());
        }
        self.0.load(id).await
    }

    async fn replace(
        &self,
        id: RecordId,
        old: Option<&str>,
        new: &str,
        lifetime: Duration,
    ) -> Result<bool, BoxError> {
        tokio::task::yield_now().await;
        let replaced = self.0.replace(id, old, new, lifetime).await?;
        let mut behaviour = self.1.lock();
        behaviour.written.push((id, new.into()));
        Ok(replaced && !behaviour.denies_its_changes)
    }
}

#[tokio::test(start_paused = true)]
async fn the_application_lists_and_revokes_a_users_grants() {
    let site = Site::new().await;
    let (first, second) = (site.sign_in("write").await, site.sign_in("").await);
    let (bobs, code) = (
        site.with("cookie", "bob").sign_in("").await,
        site.code(&[]).await,
    );
    let grants = site.server.grants("ada").await.unwrap();
    let [grant, _] = &grants[..] else {
        panic!("{grants:?}")
    };
    assert_eq!(
        (grant.client_id(), grant.client_name(), grant.redirect_uri()),
        (&*site.client_id, "Host", CALLBACK)
    );
    assert!(grant.scopes().eq(["write"]) && grant.approved_at() <= grant.used_at());
    assert_eq!(
        grant.expires_at(),
        grant.used_at() + Duration::from_secs(30 * 24 * 60 * 60)
    );

    assert!(!site.server.revoke("bob", grant.id()).await.unwrap());
    assert!(site.server.revoke("ada", grant.id()).await.unwrap());
    site.refresh(&first, &[])
        .await
        .assert_error(400, "invalid_grant");
    let second = site.refresh(&second, &[]).await;

    site.server.revoke_all("ada").await.unwrap();
    site.refresh(&second, &[])
        .await
        .assert_error(400, "invalid_grant");
    site.redeem(&code, &[])
        .await
        .assert_error(400, "invalid_grant");
    assert_eq!(site.refresh(&bobs, &[]).await.status, 200);
    assert!(!site.refuses(&second.member("access_token")).await);
    pass(1000).await;
    assert!(site.refuses(&second.member("access_token")).await);
}

#[tokio::test]
async fn a_client_revokes_its_own_grant_by_any_of_its_tokens() {
    let site = Site::new().await;
    let other = site.registered(json!({})).await;
    for kind in ["refresh_token", "access_token"] {
        let first = site.sign_in("").await;
        other
            .revoke(&first.member(kind))
            .await
            .assert_error(400, "invalid_grant");
        let second = site.refresh(&first, &[]).await;
        for token in [&first.member(kind), &first.member(kind), "unknown"] {
            assert_eq!(site.revoke(token).await.status, 200);
        }
        site.refresh(&second, &[])
            .await
            .assert_error(400, "invalid_grant");
    }
    site.revoke("").await.assert_error(400, "invalid_request");
}

#[tokio::test(start_paused = true)]
async fn a_user_has_few_grants_and_codes_push_none_out() {
    let site = Site::serving(builder().max_grants_per_user(2))
        .registered(json!({}))
        .await;
    let (oldest, unused) = (site.sign_in("").await, site.sign_in("").await);
    let mut codes = Vec::new();
    for _ in 0..3 {
        pass(60).await;
        codes.push(site.code(&[]).await);
    }
    let oldest = site.refresh(&oldest, &[]).await;
    site.redeem(&codes[0], &[])
        .await
        .assert_error(400, "invalid_grant");
    assert_eq!(site.redeem(&codes[2], &[]).await.status, 200);
    site.refresh(&unused, &[])
        .await
        .assert_error(400, "invalid_grant");
    assert_eq!(site.refresh(&oldest, &[]).await.status, 200);
}

#[tokio::test]
async fn only_an_approval_is_stored_and_never_a_secret() {
    let store = Unreliable::default();
    let site = Site::serving(builder().store(store.clone()))
        .registered(json!({}))
        .await;
    site.decide(&site.authorize(&[]).await, "deny").await;
    site.server.revoke_all("nobody").await.unwrap();
    assert_eq!(store.1.lock().written, []);

    let code = site.code(&[]).await;
    let first = site.redeem(&code, &[]).await;
    let second = site.refresh(&first, &[]).await;
    let stored = format!("{:?}", store.1.lock().written);
    for secret in [
        code,
        first.member("refresh_token"),
        second.member("refresh_token"),
        second.member("access_token"),
    ] {
        let bytes =
            base64::Engine::decode(&base64::prelude::BASE64_URL_SAFE_NO_PAD, &secret[8..]).unwrap();
        for part in bytes.windows(9) {
            assert!(!stored.contains(&base64::Engine::encode(
                &base64::prelude::BASE64_URL_SAFE_NO_PAD,
                part
            )));
        }
    }
}

#[tokio::test]
async fn an_outage_is_503_and_costs_no_grant_and_no_call() {
    let store = Unreliable::default();
    let site = Site::serving(builder().store(store.clone()))
        .registered(json!({}))
        .await;
    let (tokens, code) = (site.sign_in("").await, site.code(&[]).await);
    store.1.lock().is_down = true;
    for reply in [
        site.refresh(&tokens, &[]).await,
        site.redeem(&code, &[]).await,
        site.revoke(&tokens.member("refresh_token")).await,
    ] {
        reply.assert_error(503, "temporarily_unavailable");
    }
    site.decide(&site.authorize(&[]).await, "approve")
        .await
        .assert_page(503, "just now");
    assert!(
        site.server
            .grants("ada")
            .await
            .unwrap_err()
            .to_string()
            .contains("down")
    );
    assert!(site.whoami(&tokens).await.starts_with("ada"));

    store.1.lock().is_down = false;
    assert_eq!(site.refresh(&tokens, &[]).await.status, 200);
    assert_eq!(site.redeem(&code, &[]).await.status, 200);
}

#[tokio::test]
async fn a_change_that_was_made_although_the_store_denies_it_is_not_taken_for_reuse() {
    let store = Unreliable::default();
    store.1.lock().denies_its_changes = true;
    let builder = builder().store(store).refresh_retry_window(Duration::ZERO);
    let site = Site::serving(builder).registered(json!({})).await;
    let tokens = site.refresh(&site.sign_in("").await, &[]).await;
    assert_eq!(site.refresh(&tokens, &[]).await.status, 200);
    let grants = site.server.grants("ada").await.unwrap();
    assert!(grants.len() == 1 && site.server.revoke("ada", grants[0].id()).await.unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_full_memory_store_refuses_new_grants_until_old_ones_end() {
    let store = MemoryGrantStore::new().max_bytes(1);
    let site = Site::serving(builder().store(store))
        .registered(json!({}))
        .await;
    let (tokens, bob) = (site.sign_in("").await, site.with("cookie", "bob"));
    for site in [&site, &bob] {
        site.decide(&site.authorize(&[]).await, "approve")
            .await
            .assert_page(503, "just now");
    }
    assert_eq!(site.refresh(&tokens, &[]).await.status, 200);
    pass(31 * 24 * 60 * 60).await;
    assert_eq!(bob.sign_in("").await.status, 200);
}

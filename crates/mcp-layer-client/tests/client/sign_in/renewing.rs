use super::world::*;
use crate::script::{ms, spawn, work};
use futures_util::future::join_all;
use mcp_layer_client::{
    Error,
    sign_in::{TokenStore, Tokens},
};
use serde_json::json;
use std::sync::{Arc, Mutex};
use tokio::time::sleep;
use tower::BoxError;

/// Keeps JSON, as a file would.
#[derive(Default)]
struct File {
    json: Mutex<Option<String>>,
    is_read_only: bool,
}

impl TokenStore for File {
    async fn load(&self, issuer: &str, resource: &str) -> Result<Option<Tokens>, BoxError> {
        assert_eq!((issuer, resource), (ISSUER, ENDPOINT));
        Ok(self
            .json
            .lock()
            .unwrap()
            .as_deref()
            .map(serde_json::from_str)
            .transpose()?)
    }

    async fn save(&self, _: &str, _: &str, tokens: &Tokens) -> Result<(), BoxError> {
        assert!(!format!("{tokens:?}").contains("secret"));
        if self.is_read_only {
            return Err("read-only".into());
        }
        *self.json.lock().unwrap() = Some(serde_json::to_string(tokens)?);
        Ok(())
    }
}

/// Version 1 of the format, which is never edited.
const STORED: &str = r#"{"tokens-1":{"access_token":"old","refresh_token":"kept","issued_at":0,"renew_at":1,"scopes":["use"],"client":{"id":"me","secret":"s","posts_secret":true,"redirect_uri":"https://app.example/back"}}}"#;

fn refresh_tokens_used(world: &World) -> Vec<String> {
    let state = world.state();
    let forms = state.sent.iter().map(|it| &it.form);
    forms
        .filter_map(|form| form.get("refresh_token").cloned())
        .collect()
}

#[tokio::test(start_paused = true)]
async fn any_number_of_calls_share_one_refresh_before_or_after_the_expiry() {
    for expires_in in [json!(600), json!("600"), json!(600.5), json!(null)] {
        let world = World::new();
        world.state().token_extras =
            json!({ "expires_in": expires_in, "token_type": null, "scope": ["a"] });
        let client = world.connect().await;
        sleep(ms(580_000)).await;
        work(&client).await.unwrap();
        assert_eq!(
            world.state().issued,
            if expires_in.is_null() { 1 } else { 2 }
        );

        world.expire();
        let before = world.state().issued;
        assert!(
            join_all((0..50).map(|_| work(&client)))
                .await
                .iter()
                .all(Result::is_ok)
        );
        assert_eq!(world.state().issued, before + 1);
        assert_eq!(world.state().authorizations.len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_refresh_token_is_kept_if_no_new_one_comes_or_nobody_waits_for_it() {
    let world = World::new();
    let client = world.connect().await;
    world.expire();
    let call = spawn(client.call_tool("work", ()));
    while world.state().issued < 2 {
        sleep(ms(1)).await;
    }
    call.abort();
    work(&client).await.unwrap();
    world.state().token_extras = json!({ "refresh_token": "" });
    for _ in 0..2 {
        world.expire();
        work(&client).await.unwrap();
    }
    let used = refresh_tokens_used(&world);
    assert_eq!(used, [1, 2, 2].map(|it| format!("refresh-secret-{it}")));
}

#[tokio::test(start_paused = true)]
async fn a_refused_refresh_asks_the_user_but_an_outage_does_not() {
    for (error, asks) in [
        ((400, "invalid_grant"), true),
        ((401, "invalid_client"), true),
        ((200, "bad_refresh_token"), true),
        ((503, ""), false),
        ((400, "temporarily_unavailable"), false),
    ] {
        let world = World::new();
        let client = world.connect().await;
        world.expire();
        world.state().refresh_error = Some(error);
        assert_eq!(work(&client).await.is_ok(), asks, "{error:?}");
        world.state().refresh_error = None;
        work(&client).await.unwrap();
        assert_eq!(world.state().authorizations.len(), 1 + usize::from(asks));
    }
}

#[tokio::test(start_paused = true)]
async fn a_step_up_keeps_the_scopes_asks_once_and_holds_up_no_other_call() {
    let world = World::new();
    let client = world.connect().await;
    let stepping = [(); 5].map(|()| spawn(client.call_tool("needs admin", ())));
    sleep(ms(1000)).await;
    world.expire();
    client.call_tool("work", ()).timeout(ms(100)).await.unwrap();
    let again = ["needs admin", "needs use", "forbidden"].map(|tool| client.call_tool(tool, ()));
    for call in stepping.into_iter().chain(again.map(spawn)) {
        assert!(matches!(call.await.unwrap(), Err(Error::Http(error)) if error.status() == 403));
    }
    let asked: Vec<_> = world
        .state()
        .authorizations
        .iter()
        .map(|it| it["scope"].clone())
        .collect();
    assert_eq!(asked, ["use", "admin use"]);
}

#[tokio::test(start_paused = true)]
async fn a_denial_fails_all_who_wait_and_leaves_the_old_token() {
    let world = World::new();
    let client = world.connect().await;
    world.state().browser_says = "error=access_denied".into();
    for call in [(); 5].map(|()| spawn(client.call_tool("needs admin", ()))) {
        assert!(
            matches!(call.await.unwrap(), Err(Error::SignIn(error)) if error.code() == Some("access_denied"))
        );
    }
    work(&client).await.unwrap();
    assert_eq!(world.state().authorizations.len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_server_that_takes_no_token_is_given_up() {
    let world = World::new();
    let client = world.connect().await;
    world.state().takes_no_token = true;
    assert!(matches!(work(&client).await, Err(Error::Http(error)) if error.status() == 401));
    assert_eq!(
        world.state().grant_types(),
        ["authorization_code", "refresh_token", "authorization_code"]
    );

    let world = World::new();
    world.state().token_extras = json!({ "token_type": "DPoP" });
    assert!(world.failure().await.contains("no bearer token"));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_given_up_ends_the_wait_for_the_user() {
    let world = World::new();
    let client = world.connect().await;
    for asked in [2, 3] {
        let call = client.call_tool("needs admin", ()).timeout(ms(1000));
        assert!(matches!(call.await, Err(Error::Timeout)));
        assert_eq!(world.state().authorizations.len(), asked);
    }
}

#[tokio::test(start_paused = true)]
async fn processes_that_share_a_store_use_each_others_tokens() {
    let (world, file) = (World::new(), Arc::new(File::default()));
    *file.json.lock().unwrap() = Some(STORED.into());
    let connect = || world.client(world.browser().store(file.clone()));
    let (first, second) = (connect().await.unwrap(), connect().await.unwrap());
    world.expire();
    work(&first).await.unwrap();
    work(&second).await.unwrap();

    let state = world.state();
    assert_eq!(state.grant_types(), ["refresh_token"; 2]);
    let form = &state
        .sent
        .iter()
        .find(|sent| sent.url == TOKEN)
        .unwrap()
        .form;
    assert_eq!(
        ["refresh_token", "client_id", "client_secret"].map(|name| &*form[name]),
        ["kept", "me", "s"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_store_that_cannot_save_does_not_bring_back_a_spent_token() {
    let (world, json) = (World::new(), Mutex::new(Some(STORED.into())));
    let client = world.client(world.browser().store(File {
        json,
        is_read_only: true,
    }));
    let client = client.await.unwrap();
    world.expire();
    work(&client).await.unwrap();
    let used = refresh_tokens_used(&world);
    assert_eq!(used, ["kept", "refresh-secret-1"]);
}

#[tokio::test(start_paused = true)]
async fn a_new_authorization_server_sees_nothing_of_the_old_one() {
    let (world, new) = (World::new(), "https://new.example");
    let client = world.connect().await;
    world.state().add_issuer(new);
    world.expire();
    work(&client).await.unwrap();
    let state = world.state();
    assert_eq!(state.grant_types(), ["authorization_code"; 2]);
    assert_eq!(state.authorizations[1]["client_id"], format!("id at {new}"));
}

#[tokio::test(start_paused = true)]
async fn clients_of_one_sign_in_take_turns_to_refresh() {
    let world = World::new();
    let sign_in = world.browser();
    let first = world.client(sign_in.clone()).await.unwrap();
    let second = world.client(sign_in).await.unwrap();
    world.expire();
    tokio::try_join!(work(&first), work(&second)).unwrap();
    assert_eq!(
        world.state().grant_types(),
        ["authorization_code", "refresh_token"]
    );
}

#[tokio::test(start_paused = true)]
async fn each_of_many_step_ups_is_asked_for() {
    let world = World::new();
    let client = world.connect().await;
    join_all((0..8).map(|it| client.call_tool(&format!("needs {it}"), ()).into_future())).await;
    let state = world.state();
    assert_eq!(
        state.authorizations.last().unwrap()["scope"],
        "0 1 2 3 4 5 6 7 use"
    );
}

#[tokio::test(start_paused = true)]
async fn what_an_earlier_run_asked_for_neither_stops_nor_spoils_a_new_request() {
    let (world, file) = (World::new(), Arc::new(File::default()));
    let connect = || world.client(world.browser().store(file.clone()));
    for _ in 0..2 {
        let refused = connect().await.unwrap().call_tool("needs admin", ()).await;
        assert!(refused.is_err());
    }
    world.expire();
    world.state().refresh_error = Some((400, "invalid_grant"));
    connect().await.unwrap();
    let asked: Vec<_> = (world.state().authorizations.iter())
        .map(|it| it["scope"].clone())
        .collect();
    assert_eq!(asked, ["use", "admin use", "admin use", "use"]);
}

#[tokio::test(start_paused = true)]
async fn a_token_that_the_server_quotes_is_in_no_error() {
    let world = World::new();
    let client = world.connect().await;
    world.state().takes_no_token = true;
    for refresh_error in [None, Some((400, "server_error"))] {
        world.state().refresh_error = refresh_error;
        let error = format!("{:?}", work(&client).await.unwrap_err());
        assert!(
            error.contains("[redacted]") && !error.contains("-secret"),
            "{error}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_401_for_a_lost_session_renews_nothing() {
    let world = World::new();
    let client = world.connect().await;
    world.expire();
    world.state().reason = "Session not found";
    assert!(work(&client).await.is_err());
    assert_eq!(world.state().issued, 1);
}

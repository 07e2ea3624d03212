//! Names are looked up in a table, and the only server is a mock on loopback.

#[allow(dead_code, reason = "the integration tests use the rest")]
#[path = "../../../tests/oauth/support.rs"]
mod support;
#[path = "../../../../mcp-layer/tests/layer/tokens/tls.rs"]
mod tls;

use super::{
    Documents,
    network::{GuardedResolver, is_public},
};
use axum::{
    Json, Router,
    body::Body,
    extract::Request,
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use futures_util::{StreamExt, future::join_all, stream};
use parking_lot::Mutex;
use serde_json::{Value, json};
use std::{convert::Infallible, net::IpAddr, sync::Arc, time::Duration};
use support::{CALLBACK, Site, builder};

type Answer = Box<dyn Fn(Value) -> Response + Send>;

struct Mock {
    /// It gets a good document for the URL.
    answer: Answer,
    addresses: Vec<IpAddr>,
    lookups: usize,
    requests: usize,
}

/// A site whose client has a document on the mock, and whose guard is `is_allowed`.
async fn start(is_allowed: fn(IpAddr) -> bool) -> (Site, Arc<Mutex<Mock>>) {
    let mock = Arc::new(Mutex::new(Mock {
        answer: Box::new(|document| Json(document).into_response()),
        addresses: vec![[127, 0, 0, 1].into()],
        lookups: 0,
        requests: 0,
    }));
    let (listener, certificate) = tls::listen().await;
    let origin = format!("https://client.example:{}", listener.port());
    let (id, served, named) = (format!("{origin}/client.json"), mock.clone(), mock.clone());
    let serve = async move |request: Request| {
        assert!(request.headers().get("cookie").is_none());
        let id = format!("{origin}{}", request.uri());
        let mut mock = served.lock();
        mock.requests += 1;
        (mock.answer)(
            json!({ "client_id": id, "client_name": "Host", "redirect_uris": [CALLBACK] }),
        )
    };
    tokio::spawn(axum::serve(listener, Router::new().fallback(serve)).into_future());

    let mut documents = Documents::default();
    let lookup = Arc::new(move |_| {
        let mut mock = named.lock();
        mock.lookups += 1;
        Box::pin(std::future::ready(Ok(mock.addresses.clone()))) as _
    });
    documents.network.resolver = GuardedResolver { lookup, is_allowed };
    documents.network.extra_roots =
        vec![reqwest::Certificate::from_pem(certificate.as_bytes()).unwrap()];
    let mut builder = builder();
    builder.clients.documents = Some(documents);
    (Site::serving(builder).as_client(&id), mock)
}

/// Only the mock's own address stands for a public one.
async fn reachable() -> (Site, Arc<Mutex<Mock>>) {
    start(|address| address == IpAddr::from([127, 0, 0, 1])).await
}

fn changed(more: Value) -> Answer {
    Box::new(move |mut document| {
        document
            .as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        ([("cache-control", "no-store")], Json(document)).into_response()
    })
}

/// The clock runs while sockets are in use, and jumps in between.
async fn jump(seconds: u64) {
    tokio::time::pause();
    support::pass(seconds).await;
    tokio::time::resume();
}

#[tokio::test]
async fn the_documents_of_hosts_lead_to_tokens() {
    let (site, mock) = reachable().await;
    for more in [
        json!({}),
        json!({ "token_endpoint_auth_method": "none", "redirect_uris": ["http://127.0.0.1/callback", "http://insecure.example/"] }),
        json!({ "token_endpoint_auth_method": "private_key_jwt", "token_endpoint_auth_methods_supported": ["none", "private_key_jwt"] }),
    ] {
        mock.lock().answer = changed(more);
        let page = site.authorize(&[]).await;
        assert!(
            page.text.contains("published by</dt><dd>client.example:"),
            "{}",
            page.text
        );
        let tokens = site.refresh(&site.sign_in("").await, &[]).await;
        assert!(site.whoami(&tokens).await.starts_with("ada"));
        let other = site.as_client(&format!("{}2", site.client_id));
        other
            .refresh(&tokens, &[])
            .await
            .assert_error(400, "invalid_grant");
    }
    assert_eq!(mock.lock().requests, 6);
}

#[tokio::test]
async fn a_document_must_be_whole_and_about_itself() {
    let (site, mock) = reachable().await;
    let insecure = "http://insecure.example/";
    for (answer, cause) in [
        (
            changed(json!({ "client_id": format!("{}/", site.client_id) })),
            "its own URL",
        ),
        (
            changed(json!({ "client_name": " \u{202e}" })),
            "`client_name`",
        ),
        (changed(json!({ "redirect_uris": null })), "`redirect_uris`"),
        (
            changed(json!({ "redirect_uris": ["https://host.example/"] })),
            "not one that the client has",
        ),
        (changed(json!({ "client_secret": "s" })), "shared secret"),
        (
            changed(json!({ "token_endpoint_auth_method": "client_secret_post" })),
            "shared secret",
        ),
        (
            changed(json!({ "token_endpoint_auth_method": "private_key_jwt" })),
            "`none`",
        ),
        (Box::new(|_| "<html>".into_response()), "JSON"),
    ] {
        mock.lock().answer = answer;
        site.authorize(&[]).await.assert_page(400, cause);
    }
    mock.lock().answer = changed(json!({ "redirect_uris": [insecure] }));
    site.authorize(&[("redirect_uri", insecure)])
        .await
        .assert_page(400, "must use https");
}

#[test]
fn only_global_unicast_addresses_are_public() {
    let all_are = |addresses: &str, expected| {
        for address in addresses.split_whitespace() {
            assert_eq!(is_public(address.parse().unwrap()), expected, "{address}");
        }
    };
    all_are(
        "1.0.0.1 100.128.0.1 172.32.0.1 223.0.0.1 2600::1 64:ff9b::100:1",
        true,
    );
    all_are(
        "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.2 169.254.1.1 172.31.0.1 192.168.0.1 198.19.0.1 \
         224.0.0.1 255.255.255.255 :: ::1 ::ffff:127.0.0.1 ::ffff:1.0.0.1 64:ff9b::a00:1 \
         64:ff9b:1::1 2001::1 2002:a00:1:: fc00::1 fd00::1 fe80::1 fec0::1 ff02::1",
        false,
    );
}

#[tokio::test]
async fn a_name_with_an_inner_address_is_never_connected_to() {
    let (site, mock) = start(GuardedResolver::default().is_allowed).await;
    site.authorize(&[])
        .await
        .assert_page(400, "cannot be fetched");
    assert_eq!(mock.lock().requests, 0);

    let (site, mock) = reachable().await;
    mock.lock().answer = changed(json!({}));
    assert_eq!(site.authorize(&[]).await.status, 200);
    mock.lock().addresses.push([127, 0, 0, 2].into());
    site.authorize(&[])
        .await
        .assert_page(400, "cannot be fetched");
    let mock = mock.lock();
    assert_eq!((mock.lookups, mock.requests), (2, 1));
}

#[tokio::test]
async fn a_url_that_could_pass_the_resolver_by_is_not_fetched() {
    let (site, mock) = reachable().await;
    let id = &site.client_id;
    for wrong in [
        id.replace("client.example", "127.0.0.1"),
        id.replace("client.example", "2130706433"),
        id.replace("client.example", "[::1]"),
        id.replace("client.example", "user@client.example"),
        id.replace("/client.json", "/"),
        id.replace("/client.json", "/a/../client.json"),
        format!("{id}#a"),
        format!("{id}{}", "x".repeat(1024)),
    ] {
        site.as_client(&wrong)
            .authorize(&[])
            .await
            .assert_page(400, "normal form");
    }
    site.as_client(&id.replace("https", "http"))
        .authorize(&[])
        .await
        .assert_page(400, "unknown");
    assert_eq!(site.with("cookie", "").authorize(&[]).await.status, 303);
    site.redeem("code", &[])
        .await
        .assert_error(400, "invalid_grant");
    assert_eq!(mock.lock().lookups, 0);
}

#[tokio::test]
async fn a_fetch_follows_no_redirect_and_is_bounded_in_size_and_time() {
    let (site, mock) = reachable().await;
    let stalled = |_| {
        let wait =
            stream::once(jump(6)).then(|()| std::future::pending::<Result<String, Infallible>>());
        Body::from_stream(wait).into_response()
    };
    let answers: [Answer; 4] = [
        Box::new(|_| Redirect::temporary("/other").into_response()),
        Box::new(|document| (StatusCode::NOT_FOUND, Json(document)).into_response()),
        changed(json!({ "padding": "x".repeat(17_000) })),
        Box::new(stalled),
    ];
    for (answer, requests) in answers.into_iter().zip(1..) {
        mock.lock().answer = answer;
        let refused = tokio::time::timeout(Duration::from_secs(30), site.authorize(&[]));
        refused.await.unwrap().assert_page(400, "cannot be fetched");
        assert_eq!(mock.lock().requests, requests);
    }
}

#[tokio::test]
async fn a_document_is_cached_as_its_headers_say_for_at_most_a_day() {
    for (header, seconds) in [
        ("public", 300),
        ("public, Max-Age=1000", 1000),
        ("max-age=9999999", 86_400),
    ] {
        let (site, mock) = reachable().await;
        mock.lock().answer =
            Box::new(move |it| ([("cache-control", header)], Json(it)).into_response());
        join_all((0..20).map(|_| site.authorize(&[]))).await;
        jump(seconds - 100).await;
        assert_eq!(site.authorize(&[]).await.status, 200);
        assert_eq!(mock.lock().requests, 1);
        jump(100).await;
        site.authorize(&[]).await;
        assert_eq!(mock.lock().requests, 2);
    }
}

#[tokio::test(start_paused = true)]
async fn fetches_are_paced_for_each_user_and_for_all() {
    let (site, mock) = start(|_| false).await;
    let mut refused = Vec::new();
    for user in 0..11 {
        let site = site.with("cookie", &user.to_string());
        let replies = join_all((0..15).map(|_| site.authorize(&[]))).await;
        refused.push(replies.iter().filter(|reply| reply.status == 503).count());
    }
    assert_eq!(refused, [5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 15]);
    assert_eq!(mock.lock().lookups, 100);
    support::pass(6).await;
    assert_eq!(site.with("cookie", "0").authorize(&[]).await.status, 400);
}

//! Which pages and hosts are served.

use crate::{
    app::App,
    wire::{ERAS, STATELESS, Wire},
};
use http::Method;
use serde_json::json;

#[tokio::test(start_paused = true)]
async fn only_loopback_and_allowed_origins_are_served() {
    let app = App::with(|layer| {
        layer
            .allow_origin("HTTPS://App.example.com:443/")
            .allow_origin("chrome-extension://abc")
    });
    for version in ERAS {
        let wire = Wire::connect(&app.router, version).await;
        for origin in [
            "http://localhost:5173",
            "https://LOCALHOST",
            "http://127.0.0.1:1",
            "http://[::1]:8",
            "https://app.example.com",
            "chrome-extension://abc",
        ] {
            let reply = wire.with("origin", origin).add().await;
            assert_eq!(
                (
                    reply.status.as_u16(),
                    reply.header("access-control-allow-origin")
                ),
                (200, origin)
            );
            assert_eq!(
                reply.header("access-control-allow-credentials") == "true",
                origin.contains("app") || origin.contains("abc")
            );
        }
        for origin in [
            "null",
            "http://localhost.evil.test",
            "http://127.0.0.1.evil.test",
            "http://localhost@evil.test",
            "http://app.example.com",
            "https://app.example.com:8443",
            "localhost",
        ] {
            let page = wire.with("origin", origin);
            for reply in [
                page.add().await,
                page.get().await,
                page.bodiless(Method::OPTIONS).await,
            ] {
                assert_eq!(reply.header("access-control-allow-origin"), "");
                reply.assert_error(403, -32600, "allow_origin").await;
            }
        }
    }
    Wire::new(
        &App::with(|layer| layer.dangerously_allow_any_origin()).router,
        STATELESS,
    )
    .with("origin", "null")
    .assert_works()
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_host_list_reads_the_header_or_the_authority() {
    Wire::new(&App::new().router, STATELESS)
        .with("host", "anything.test")
        .assert_works()
        .await;
    let app = App::with(|layer| {
        layer
            .allow_host("Example.com")
            .allow_host("other.test:8443")
    });
    let wire = Wire::new(&app.router, STATELESS);
    for (host, status) in [
        ("example.com", 200),
        ("EXAMPLE.com.:80", 200),
        ("other.test:8443", 200),
        ("other.test", 403),
        ("example.com.evil.test", 403),
    ] {
        assert_eq!(wire.with("host", host).add().await.status, status, "{host}");
        let mut http2 = wire.post_request(&wire.message("tools/list", json!({})));
        *http2.uri_mut() = format!("https://{host}/mcp").parse().unwrap();
        assert_eq!(wire.fetch(http2).await.status, status, "{host}");
    }
    wire.add()
        .await
        .assert_error(403, -32600, "allow_host")
        .await;
}

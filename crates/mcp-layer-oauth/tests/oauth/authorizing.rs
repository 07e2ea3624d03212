use crate::support::*;
use mcp_layer_oauth::Client;
use serde_json::json;

const WEB: &str = "https://host.example/cb?app=1";

#[tokio::test]
async fn a_host_goes_from_the_metadata_to_a_call_and_steps_up() {
    let site = Site::new().await;
    for path in [
        "/.well-known/oauth-protected-resource/mcp",
        "/.well-known/oauth-protected-resource",
    ] {
        let resource = site.get(path).await.json();
        assert_eq!(resource["authorization_servers"], json!([ISSUER]));
        assert_eq!(resource["scopes_supported"], json!(["read"]));
    }
    let spoofed = site
        .with("host", "evil.example")
        .with("x-forwarded-host", "evil.example");
    let metadata = spoofed.get("/.well-known/oauth-authorization-server").await;
    let methods = ["none", "client_secret_basic", "client_secret_post"];
    let expected = json!({
        "issuer": ISSUER,
        "authorization_endpoint": "https://shop.example/oauth/authorize",
        "token_endpoint": "https://shop.example/oauth/token",
        "registration_endpoint": "https://shop.example/oauth/register",
        "revocation_endpoint": "https://shop.example/oauth/revoke",
        "protected_resources": [RESOURCE],
        "scopes_supported": ["read", "write", "admin"],
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code", "refresh_token"],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_methods_supported": methods,
        "authorization_response_iss_parameter_supported": true,
        "client_id_metadata_document_supported": true,
    });
    assert_eq!(metadata.json(), expected);

    let tokens = site.sign_in("").await;
    assert_eq!(tokens.header("cache-control"), "no-store");
    assert_eq!(
        (&tokens.json()["token_type"], &tokens.json()["expires_in"]),
        (&json!("Bearer"), &json!(900))
    );
    assert_eq!(site.whoami(&tokens).await, r#"ada of "acme" read"#);
    let challenge = site.call(&tokens.member("access_token"), "order").await;
    assert!(
        challenge.starts_with("403") && challenge.contains("read write"),
        "{challenge}"
    );
    let more = site.sign_in("read write").await;
    assert_eq!(
        site.call(&more.member("access_token"), "order").await,
        "ordered"
    );
}

#[tokio::test]
async fn a_user_gets_only_scopes_that_are_offered_and_theirs_to_grant() {
    let site = Site::new().await;
    for (asked, granted) in [
        ("write", "write"),
        ("openid  write offline_access write root", "write"),
        ("claudeai", "read"),
        ("Write", "read"),
        ("read admin", "read"),
        ("admin", "read"),
    ] {
        assert_eq!(
            site.sign_in(asked).await.member("scope"),
            granted,
            "{asked}"
        );
    }
    let page = site.authorize(&[("scope", "admin")]).await;
    assert!(page.text.contains("more than your account can grant"));

    let admin = site.with("x-admin", "1");
    assert_eq!(admin.sign_in("admin").await.member("scope"), "admin");
    let (as_admin, as_user) = (admin.authorize(&[("scope", "admin")]).await, page);
    for (page, decider, granted) in [(as_admin, &site, ""), (as_user, &admin, "read")] {
        let code = decider
            .decide(&page, "approve")
            .await
            .parameter("code")
            .unwrap();
        assert_eq!(site.redeem(&code, &[]).await.member("scope"), granted);
    }
}

#[tokio::test]
async fn s4_1_a_redirect_uri_matches_exactly_except_for_a_loopback_port() {
    let uris = [
        WEB,
        CALLBACK,
        "http://localhost/cb",
        "http://[::1]:1",
        "cursor://anysphere.cursor-mcp/cb",
        "com.example.app:/cb",
    ];
    let site = Site::new()
        .await
        .registered(json!({ "redirect_uris": uris }))
        .await;
    let other_ports = [
        "http://127.0.0.1:9/callback",
        "http://127.0.0.1/callback",
        "http://localhost:65535/cb",
        "http://[::1]:2",
        "http://[::1]",
    ];
    for uri in uris.into_iter().chain(other_ports) {
        let approved = site
            .decide(&site.authorize(&[("redirect_uri", uri)]).await, "approve")
            .await;
        let separator = if uri == WEB { '&' } else { '?' };
        assert!(
            approved
                .header("location")
                .starts_with(&format!("{uri}{separator}code="))
        );
        let code = approved.parameter("code").unwrap();
        assert_eq!(
            site.redeem(&code, &[("redirect_uri", uri)]).await.status,
            200
        );
    }
    for uri in [
        "",
        "https://evil.example/cb?app=1",
        "https://host.example/cb",
        "https://host.example/cb?app=1&next=evil",
        "https://host.example/cb?app=1#",
        "https://host.example:8443/cb?app=1",
        "https://HOST.example/cb?app=1",
        "https://host.example/x/../cb?app=1",
        "http://127.0.0.1:7000/callback/",
        "http://127.0.0.1:7000/callback?x",
        "http://127.0.0.1:70000/callback",
        "http://127.0.0.12:7000/callback",
        "http://127.0.0.1:1@evil.example/callback",
        "http://127.0.0.1:7000.evil.example/callback",
        "http://localhost:7000/callback",
        "http://localhost.evil.example/cb",
        "http://localhost:1\\@evil.example/cb",
        "https://localhost/cb",
        "cursor://anysphere.cursor-mcp:1/cb",
    ] {
        // With a second fault too, whose error must not go to that address either.
        for response_type in ["code", "token"] {
            for site in [&site, &site.with("cookie", "")] {
                let changes = [("redirect_uri", uri), ("response_type", response_type)];
                site.authorize(&changes)
                    .await
                    .assert_page(400, "redirect_uri");
            }
        }
    }
}

#[tokio::test]
async fn a_client_with_one_redirect_uri_need_not_name_it_or_the_resource() {
    let site = Site::new().await;
    let absent = [("redirect_uri", ""), ("resource", ""), ("state", "")];
    let approved = site.decide(&site.authorize(&absent).await, "approve").await;
    assert_eq!(approved.parameter("state"), None);
    let tokens = site
        .redeem(&approved.parameter("code").unwrap(), &absent)
        .await;
    assert!(site.whoami(&tokens).await.starts_with("ada"));
}

#[tokio::test]
async fn s4_4_and_4_8_a_bad_request_goes_back_with_its_state_and_the_issuer() {
    let site = Site::new().await;
    for (changes, error) in [
        (
            &[("response_type", "token")][..],
            "unsupported_response_type",
        ),
        (
            &[("response_type", "code token")],
            "unsupported_response_type",
        ),
        (&[("response_type", "")], "invalid_request"),
        (&[("response_mode", "fragment")], "invalid_request"),
        (&[("code_challenge", "")], "invalid_request"),
        (
            &[("code_challenge", ""), ("code_challenge_method", "")],
            "invalid_request",
        ),
        (&[("code_challenge", "short")], "invalid_request"),
        (&[("code_challenge_method", "plain")], "invalid_request"),
        (&[("code_challenge_method", "")], "invalid_request"),
        (&[("scope", "read"), ("scope", "write")], "invalid_request"),
        (
            &[("resource", "https://other.example/mcp")],
            "invalid_target",
        ),
        (
            &[("resource", "https://shop.example/mcp#x")],
            "invalid_target",
        ),
        (
            &[("resource", "https://shop.example/mcp2")],
            "invalid_target",
        ),
        (
            &[("resource", RESOURCE), ("resource", "\"é\n")],
            "invalid_target",
        ),
    ] {
        let reply = site.authorize(changes).await;
        assert!(
            reply.status == 303 && reply.header("location").starts_with(CALLBACK),
            "{changes:?}"
        );
        let sent = ["error", "state", "iss", "code"].map(|name| reply.parameter(name));
        assert_eq!(
            sent,
            [
                Some(error.into()),
                Some("s".into()),
                Some(ISSUER.into()),
                None
            ]
        );
        let description = reply.parameter("error_description").unwrap();
        assert!(
            description
                .chars()
                .all(|it| matches!(it, ' '..='~') && it != '"')
        );
    }
    for resource in ["HTTPS://SHOP.example:443/mcp", "https://shop.example/mcp/"] {
        assert_eq!(site.authorize(&[("resource", resource)]).await.status, 200);
    }
}

#[tokio::test]
async fn a_request_that_cannot_go_back_gets_a_page() {
    let (site, long) = (Site::new().await, "s".repeat(9000));
    let twice = [
        ("redirect_uri", CALLBACK),
        ("redirect_uri", "https://evil.example/"),
    ];
    for (changes, cause) in [
        (&[("client_id", "")][..], "`client_id` is missing"),
        (&[("client_id", "nobody")], "unknown"),
        (&[("client_id", &damaged(&site.client_id, 60))], "unknown"),
        (&twice, "more than once"),
        (&[("state", "a"), ("state", "b")], "more than once"),
        (&[("state", &long)], "longer than"),
    ] {
        site.authorize(changes).await.assert_page(400, cause);
    }
}

#[tokio::test]
async fn s4_11_a_stranger_cannot_bounce_a_browser_off_the_server() {
    let known = Client::new("known", "Known").redirect_uri(WEB);
    let site = Site::serving(builder().client(known));
    let (stranger, bad) = (
        site.registered(json!({ "redirect_uris": [WEB] })).await,
        [("redirect_uri", WEB), ("response_type", "token")],
    );
    let page = stranger.authorize(&bad).await;
    page.assert_page(400, "Go on to host.example");
    assert!(
        page.attribute("href=")
            .starts_with(&format!("{WEB}&error=unsupported_response_type"))
    );

    let known = site.as_client("known");
    assert!(
        known
            .authorize(&bad)
            .await
            .header("location")
            .starts_with(WEB)
    );
    let logged_out = known.with("cookie", "").authorize(&bad).await;
    assert!(logged_out.header("location").starts_with("/login?next="));
}

#[tokio::test]
async fn the_state_comes_back_as_it_was_sent() {
    let site = Site::new().await;
    for state in [
        "a b+c&code=d#e%20",
        "\r\nSet-Cookie: a=b",
        "é\"<",
        &"\0".repeat(2400),
        &"s".repeat(7000),
    ] {
        let approved = site
            .decide(&site.authorize(&[("state", state)]).await, "approve")
            .await;
        assert_eq!(approved.parameter("state").as_deref(), Some(state));
        assert!(!approved.header("location").contains(['+', '#']));
    }
}

use crate::support::*;
use axum::{
    Router,
    extract::{Request, State},
    http::{StatusCode, Uri},
    response::{Html, Redirect},
};
use mcp_layer_oauth::{Consent, ReturnTo, User};
use serde_json::json;

fn assert_protected(page: &Reply) {
    assert!(
        page.header("content-security-policy")
            .contains("frame-ancestors 'none'")
    );
    let headers = [
        "x-frame-options",
        "referrer-policy",
        "cache-control",
        "access-control-allow-origin",
    ];
    assert_eq!(
        headers.map(|name| page.header(name)),
        ["DENY", "same-origin", "no-store", ""]
    );
}

#[tokio::test]
async fn a_browser_with_no_login_comes_back_to_the_same_request() {
    let site = Site::new().await;
    let logged_out = site.with("cookie", "");
    let next = logged_out.authorize(&[]).await.parameter("next").unwrap();
    assert_eq!(next, format!("/oauth/authorize?{}", site.query(&[])));
    let page = site.get(&next).await;
    let too_late = logged_out.decide(&page, "approve").await;
    assert_eq!(too_late.parameter("next"), Some(next));
}

#[tokio::test]
async fn the_page_names_the_client_the_destination_and_the_scopes() {
    let uris = [
        CALLBACK,
        "https://xn--bcher-kva.example:8443/cb",
        "cursor://anysphere.cursor-mcp/cb",
    ];
    let site = Site::new()
        .await
        .registered(json!({ "redirect_uris": uris }))
        .await;
    for (uri, destination, warning) in [
        (
            uris[0],
            "<dd>127.0.0.1:7000</dd>",
            "a program on this device",
        ),
        (
            uris[1],
            "<dd>xn--bcher-kva.example:8443</dd>",
            "chose its own name",
        ),
        (
            uris[2],
            "<dd>cursor://anysphere.cursor-mcp/cb</dd>",
            "a program on this device",
        ),
    ] {
        let page = site
            .authorize(&[("redirect_uri", uri), ("scope", "write")])
            .await;
        for part in [
            "<bdi>Host</bdi>",
            "<bdi>ada</bdi>",
            "shop.example",
            "Place orders",
            destination,
            warning,
        ] {
            assert!(page.text.contains(part), "no {part} in {}", page.text);
        }
        assert!(!page.text.contains("See your orders"));
    }
}

#[tokio::test]
async fn a_clients_text_stays_text() {
    let name = format!("<script>\u{202e}a\n\t\"b\"\0 {}", "x".repeat(500));
    let site = Site::new()
        .await
        .registered(json!({ "client_name": name }))
        .await;
    let site = site.with("cookie", "<i>");
    let page = site.authorize(&[("state", "\"><script>")]).await;
    assert!(
        page.text.contains("<bdi>&lt;script&gt;a &quot;b&quot; xxx"),
        "{}",
        page.text
    );
    let refused = site.authorize(&[("client_id", "<script>")]).await;
    for text in [page.text, refused.text] {
        assert!(
            !text.contains("<script") && !text.contains("<i>") && !text.contains(&"x".repeat(81))
        );
    }
}

#[tokio::test]
async fn s4_16_and_4_2_a_page_cannot_be_framed_or_read_and_loads_nothing() {
    let site = Site::new().await.with("origin", "https://evil.example");
    for page in [
        site.authorize(&[]).await,
        site.authorize(&[("client_id", "")]).await,
    ] {
        assert_protected(&page);
        assert!(
            page.header("content-security-policy")
                .contains("default-src 'none'")
        );
    }
}

#[tokio::test]
async fn s4_4_and_4_12_both_decisions_go_back_by_303_with_the_issuer() {
    let site = Site::new().await;
    let page = site.authorize(&[]).await;
    for (decision, error) in [
        ("approve", None),
        ("deny", Some("access_denied".to_owned())),
    ] {
        let reply = site.decide(&page, decision).await;
        assert_eq!(
            (reply.status.as_u16(), reply.parameter("iss").unwrap()),
            (303, ISSUER.into())
        );
        assert_eq!(reply.parameter("state").unwrap(), "s");
        assert_eq!(reply.parameter("code").is_some(), error.is_none());
        assert_eq!(reply.parameter("error"), error);
    }
    for decision in ["", "yes"] {
        site.decide(&page, decision)
            .await
            .assert_page(400, "`decision`");
    }
}

#[tokio::test]
async fn s4_7_a_form_counts_only_from_its_user_on_this_site() {
    let site = Site::new().await;
    let page = site.authorize(&[]).await;
    let attackers = site.with("cookie", "mallory").authorize(&[]).await;
    site.decide(&attackers, "approve")
        .await
        .assert_page(403, "another user");
    for (name, value) in [
        ("origin", "https://evil.example"),
        ("origin", "null"),
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
    ] {
        site.with(name, value)
            .decide(&page, "approve")
            .await
            .assert_page(403, "another site");
    }
    let with_no_referrer = site
        .with("origin", "null")
        .with("sec-fetch-site", "same-origin");
    for browser in [site.with("origin", ISSUER), with_no_referrer] {
        assert!(
            browser
                .decide(&page, "approve")
                .await
                .parameter("code")
                .is_some()
        );
    }

    let (action, token) = (
        page.attribute("action="),
        page.attribute(r#"name="token" value="#),
    );
    let other_kind =
        (site.sign_in("").await.member("access_token")).replace("mcp_at1_", "mcp_cf1_");
    for forged in ["", &damaged(&token, 70), &other_kind] {
        let form = site.query(&[("token", forged), ("decision", "approve")]);
        assert_eq!(site.post(&action, form).await.status, 400);
    }
    let by_link = site
        .get(&format!("{action}&token={token}&decision=approve"))
        .await;
    assert_eq!(by_link.status, 200);
}

#[tokio::test]
async fn what_is_granted_is_what_was_shown() {
    let site = Site::new().await;
    let token = site
        .authorize(&[])
        .await
        .attribute(r#"name="token" value="#);
    let more = [
        ("scope", "write"),
        ("redirect_uri", "https://evil.example/"),
        ("token", &token),
        ("decision", "approve"),
    ];
    let action = format!("/oauth/authorize?{}", site.query(&more));
    let approved = site.post(&action, site.query(&more)).await;
    assert!(approved.header("location").starts_with(CALLBACK));
    assert_eq!(
        site.redeem(&approved.parameter("code").unwrap(), &[])
            .await
            .member("scope"),
        "read"
    );
}

#[tokio::test(start_paused = true)]
async fn an_old_form_is_shown_again_and_so_is_every_later_request() {
    let site = Site::new().await;
    let page = site.authorize(&[]).await;
    site.sign_in("").await;
    pass(700).await;
    let again = site.decide(&page, "approve").await.header("location");
    assert_eq!(again, page.attribute("action="));
    assert!(site.get(&again).await.text.contains("<form"));
}

#[tokio::test]
async fn an_applications_own_page_is_protected_too() {
    let page = |consent: &Consent| {
        let (action, token) = (consent.form_action(), consent.form_token());
        let (client, language) = (
            consent.client().name(),
            &consent.request().headers["accept-language"],
        );
        let form = format!(
            r#"{client} {language:?} <form action="{action}"><input name="token" value="{token}">"#
        );
        (
            [
                ("content-security-policy", "img-src *"),
                ("cache-control", "max-age=9"),
            ],
            Html(form),
        )
    };
    let site = Site::serving(builder().consent_page(page))
        .registered(json!({}))
        .await;
    let site = site.with("accept-language", "de");
    let page = site.authorize(&[]).await;
    assert!(
        page.text.starts_with(r#"Host "de""#)
            && page.header("content-security-policy").contains("img-src")
    );
    assert_protected(&page);
    assert_eq!(site.sign_in("").await.status, 200);
}

#[tokio::test]
async fn the_login_is_any_handler() {
    let mut site = Site::new().await;
    let renewing = async |State(name): State<&'static str>| {
        ([("set-cookie", "a=b")], User::new("1").with_name(name))
    };
    site.app = site.server.router(renewing).with_state("Ada L.");
    let page = site.authorize(&[]).await;
    assert!(page.text.contains("Ada L."));
    assert_eq!(page.header("set-cookie"), "a=b");

    let elsewhere = async |back: ReturnTo, uri: Uri| {
        assert_eq!(back.url(), format!("{ISSUER}{uri}"));
        Redirect::temporary("https://login.example/")
    };
    let failing = async || (StatusCode::FORBIDDEN, User::new("1"));
    let abroad = async |back: ReturnTo| back.redirect("/anmelden/ü?a=b", "weiter");
    let apps: [(Router, u16); 5] = [
        (site.server.router(abroad), 303),
        (site.server.router(elsewhere), 303),
        (site.server.router(failing), 403),
        (site.server.router(async || User::new("")), 500),
        (
            site.server
                .router(async |request: Request| request.method().to_string()),
            200,
        ),
    ];
    for (app, status) in apps {
        site.app = app;
        let reply = site.decide(&page, "approve").await;
        assert_eq!(
            (reply.status.as_u16(), reply.parameter("code")),
            (status, None)
        );
    }
}

use super::world::*;
use crate::script::{spawn, work};
use mcp_layer_client::{Error, sign_in::SignIn};
use oauth2::url::Url;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::mpsc,
};

#[tokio::test(start_paused = true)]
async fn tokens_and_the_users_headers_go_only_to_the_endpoint() {
    let world = World::new();
    let client = world
        .client(world.browser())
        .header("x-key", "k")
        .await
        .unwrap();
    assert!(client.server().version.is_stateless());
    world.expire();
    assert_eq!(work(&client).await.unwrap(), "done");

    let state = world.state();
    for sent in &state.sent {
        let has_token = format!(
            "{:?}",
            sent.headers.get("authorization").map(|it| it.to_str())
        )
        .contains("Bearer");
        assert!(sent.url == ENDPOINT || !has_token);
        assert_eq!(sent.headers.contains_key("x-key"), sent.url == ENDPOINT);
        assert_eq!(
            sent.form.get("resource").is_some_and(|it| it == ENDPOINT),
            sent.url == TOKEN
        );
    }
    assert_eq!(state.authorizations[0]["resource"], ENDPOINT);
    assert_eq!(state.grant_types(), ["authorization_code", "refresh_token"]);
}

#[tokio::test(start_paused = true)]
async fn an_odd_challenge_or_odd_metadata_still_leads_to_a_token() {
    let changes: [fn(&mut State); 8] = [
        |it| it.challenge = String::new(),
        |it| it.challenge = format!("Bearer resource_metadata={OF_RESOURCE}"),
        |it| {
            it.challenge =
                r#"Basic realm="a, b", bearer RESOURCE_METADATA="/.well-known/gone""#.into()
        },
        |it| it.page(OF_RESOURCE)["resource"] = json!("HTTPS://MCP.example:443/"),
        |it| it.page(OF_RESOURCE)["authorization_servers"] = json!([7, "https://login.example/"]),
        |it| {
            let metadata = it.pages.insert(OF_ISSUER.into(), (301, json!("/moved")));
            it.pages
                .insert(format!("{ISSUER}/moved"), metadata.unwrap());
        },
        |it| {
            let metadata = it
                .pages
                .insert(OF_ISSUER.into(), (200, json!({ "page": "not found" })));
            it.pages.insert(
                format!("{ISSUER}/.well-known/openid-configuration"),
                metadata.unwrap(),
            );
        },
        |it| {
            it.add_issuer("https://mcp.example");
            it.pages.remove(OF_RESOURCE);
        },
    ];
    for change in changes {
        let world = World::new();
        change(&mut world.state());
        assert_eq!(work(&world.connect().await).await.unwrap(), "done");
    }
}

#[tokio::test(start_paused = true)]
async fn metadata_that_does_not_fit_stops_it_before_the_user_is_asked() {
    for (page, member, value, cause) in [
        (
            OF_RESOURCE,
            "resource",
            json!("https://bank.example/mcp"),
            "metadata is for",
        ),
        (
            OF_RESOURCE,
            "resource",
            json!("https://mcp.example/mc"),
            "metadata is for",
        ),
        (
            OF_RESOURCE,
            "resource",
            json!("https://mcp.example/mcp/other"),
            "metadata is for",
        ),
        (
            OF_RESOURCE,
            "authorization_servers",
            json!([]),
            "names no authorization server",
        ),
        (
            OF_ISSUER,
            "issuer",
            json!("https://honest.example"),
            "has the metadata of",
        ),
        (
            OF_ISSUER,
            "code_challenge_methods_supported",
            json!(["plain"]),
            "PKCE",
        ),
        (
            OF_ISSUER,
            "registration_endpoint",
            json!(null),
            "SignIn::credentials",
        ),
        (
            OF_ISSUER,
            "authorization_endpoint",
            json!("javascript:alert(1)"),
            "not https",
        ),
        (
            OF_ISSUER,
            "token_endpoint",
            json!("http://login.example/token"),
            "not https",
        ),
    ] {
        let world = World::new();
        world.state().page(page)[member] = value;
        let failure = world.failure().await;
        assert!(
            failure.contains(cause) && world.state().authorizations.is_empty(),
            "{failure}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_cannot_send_the_client_into_its_own_network() {
    for inner in [
        "http://login.example",
        "https://user@login.example",
        "http://localhost:8080",
        "https://a.localhost.",
        "https://0x7f.1",
        "https://0.0.0.0",
        "https://10.0.0.1",
        "https://169.254.1.1",
        "https://[::ffff:192.168.0.1]",
        "https://[fd00::1]",
    ] {
        let url = format!("{inner}/x");
        for place in 0..4 {
            let world = World::new();
            match (place, &mut *world.state()) {
                (0, it) => it.challenge = format!(r#"Bearer resource_metadata="{url}""#),
                (1, it) => it.page(OF_RESOURCE)["authorization_servers"] = json!([url]),
                (2, it) => it.page(OF_ISSUER)["registration_endpoint"] = json!(url),
                (_, it) => drop(it.pages.insert(OF_ISSUER.into(), (302, json!(url)))),
            }
            assert!(world.failure().await.contains("address"), "{inner}");
            let is_known = |sent: &Sent| [ENDPOINT, OF_RESOURCE, OF_ISSUER].contains(&&*sent.url);
            assert!(world.state().sent.iter().all(is_known), "{inner}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn plain_http_needs_the_programs_trust() {
    let world = World::new();
    world.state().add_issuer("http://keycloak:8080");
    assert!(world.failure().await.contains("trust_origin"));
    world
        .client(world.browser().trust_origin("http://keycloak:8080"))
        .await
        .unwrap();

    let in_the_clear = world
        .client(world.browser())
        .endpoint("http://mcp.example/mcp");
    assert!(
        in_the_clear
            .await
            .unwrap_err()
            .to_string()
            .contains("not https")
    );
}

#[tokio::test(start_paused = true)]
async fn a_response_is_believed_only_with_its_state_and_issuer() {
    for (says, cause) in [
        ("code=code-secret&state=other", "`state` twice"),
        ("code=code-secret&iss=https://login.example/", "`iss`"),
        ("error=access_denied&iss=https://evil.example", "`iss`"),
        (
            "error=access_denied&error_description=a%0Ab",
            r#""access_denied" "a\nb""#,
        ),
        ("", "no `code`"),
    ] {
        let world = World::new();
        world.state().browser_says = says.into();
        let failure = world.failure().await;
        assert!(
            failure.contains(cause) && world.state().issued == 0,
            "{failure}"
        );
    }
    let forged = SignIn::browser(REDIRECT, async |_| {
        Ok(format!("{REDIRECT}?code=c&state=forged"))
    });
    assert!(
        World::new()
            .client(forged)
            .await
            .unwrap_err()
            .to_string()
            .contains("`state`")
    );
}

#[tokio::test]
async fn on_loopback_it_waits_for_the_one_request_that_has_its_state() {
    let (world, (opened, mut urls)) = (World::new(), mpsc::unbounded_channel());
    let sign_in = SignIn::loopback("http://127.0.0.1/back", move |url| {
        opened.send(url.to_owned()).unwrap()
    });
    let client = spawn(world.client(sign_in));
    let request = form(
        Url::parse(&urls.recv().await.unwrap())
            .unwrap()
            .query()
            .unwrap()
            .as_bytes(),
    );
    let address = (
        "127.0.0.1",
        Url::parse(&request["redirect_uri"])
            .unwrap()
            .port()
            .unwrap(),
    );

    let _silent = TcpStream::connect(address).await.unwrap();
    let state = &request["state"];
    for (path, status) in [
        ("/favicon.ico".to_owned(), "404"),
        ("/back?code=c&state=forged".to_owned(), "404"),
        (format!("/back?code=c&state={state}"), "200"),
    ] {
        let (mut browser, mut answer) = (TcpStream::connect(address).await.unwrap(), String::new());
        let head = format!(
            "GET {path} HTTP/1.1\r\ncookie: {}\r\n\r\n",
            "c".repeat(20_000)
        );
        browser.write_all(head.as_bytes()).await.unwrap();
        browser.read_to_string(&mut answer).await.unwrap();
        assert!(
            answer.starts_with(&format!("HTTP/1.1 {status}")),
            "{answer}"
        );
    }
    client.await.unwrap().unwrap();
    assert_eq!(world.state().grant_types(), ["authorization_code"]);

    let elsewhere = world
        .client(SignIn::loopback("http://192.0.2.1/back", |_| {}))
        .await;
    assert!(matches!(elsewhere, Err(Error::InvalidRequest(_))));
}

#[tokio::test(start_paused = true)]
async fn a_challenge_that_was_written_by_hand_is_read() {
    for challenge in [
        "Bearer resource_metadata=URL, scope=read",
        r#"Bearer scope="read" resource_metadata="URL""#,
        r#"Bearer error_description="“no”", resource_metadata="URL",scope="read""#,
        r#"Bearer resource_metadata="URL", error_description="a "b"", scope="read""#,
        r#"Negotiate abc==, Bearer resource_metadata="URL", scope="read""#,
    ] {
        let (world, url) = (World::new(), "https://mcp.example/elsewhere");
        {
            let mut state = world.state();
            state.challenge = challenge.replace("URL", url);
            let metadata = state.pages.remove(OF_RESOURCE).unwrap();
            state.pages.insert(url.into(), metadata);
            let metadata = state.pages.insert(OF_ISSUER.into(), (500, json!(null)));
            state.pages.insert(
                format!("{ISSUER}/.well-known/openid-configuration"),
                metadata.unwrap(),
            );
        }
        world.connect().await;
        assert_eq!(
            world.state().authorizations[0]["scope"],
            "read",
            "{challenge}"
        );
    }
}

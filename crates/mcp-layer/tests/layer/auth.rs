use crate::{
    app::{App, Probe, pass},
    logs::Logs,
    replay::round,
    tasks,
    wire::{ERAS, OLDEST, SESSION, STATELESS, Wire, assert_mentions, sampled},
};
use axum::{
    Router,
    body::Body,
    extract::Request,
    http::{HeaderMap, Method},
    middleware,
};
use mcp_layer::{
    CachePolicy, McpLayer, McpRouter, ProtocolVersion,
    auth::{Caller, OAuth, Verifier, VerifyError},
    prompt, resource,
    store::MemoryStore,
    tool,
};
use serde_json::{Value, json};
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

const METADATA: &str = "/.well-known/oauth-protected-resource/mcp";

/// Takes `ISSUER/SUBJECT/SCOPE+SCOPE/NONCE`.
struct Tokens;

impl Verifier for Tokens {
    async fn verify(&self, token: &str) -> Result<Caller, VerifyError> {
        match token.split('/').collect::<Vec<_>>()[..] {
            [issuer, subject, scopes, "brief"] => Ok(Caller::new(issuer, subject)
                .with_scopes([scopes])
                .with_expiry(SystemTime::now() + Duration::from_secs(60))),
            [issuer, subject, scopes, _] => Ok(Caller::new(issuer, subject)
                .with_scopes(scopes.split('+'))
                .with_claim("tenant", subject)),
            ["down"] => Err(VerifyError::Unavailable("the issuer is away".into())),
            _ => Err(VerifyError::Invalid("it has no four parts".into())),
        }
    }
}

pub(crate) fn oauth() -> OAuth {
    OAuth::new("https://login.example", "https://shop.example/mcp", Tokens)
}

pub(crate) fn restricted() -> McpRouter<Probe> {
    let is_acme = |caller: Option<&Caller>| {
        caller
            .and_then(|caller| caller.claim("tenant"))
            .is_some_and(|tenant| tenant == "acme")
    };
    let suggest = async || vec!["secret".to_owned()];
    let public = CachePolicy::public(Duration::from_secs(1));
    McpRouter::default()
        .tool(
            "whoami",
            tool(async |caller: Caller| {
                format!(
                    "{} {}",
                    caller.subject(),
                    caller.scopes().collect::<Vec<_>>().join("+")
                )
            }),
        )
        .tool(
            "headers",
            tool(async |headers: HeaderMap, caller: Caller| format!("{headers:?} {caller:?}")),
        )
        .tool("admin", tool(async || {}).scope("admin").scope("write"))
        .prompt(
            "admin",
            prompt(crate::app::echo)
                .scope("admin")
                .complete("text", suggest),
        )
        .resource(
            "admin://{id}",
            resource(async || "").scope("admin").cache(public),
        )
        .tool("hidden", tool(async || {}).visible_when(is_acme))
        .prompt(
            "hidden",
            prompt(crate::app::echo)
                .visible_when(is_acme)
                .complete("text", suggest),
        )
        .resource(
            "test://notes/hidden",
            resource(async || "").visible_when(is_acme),
        )
        .resource(
            "hidden://{id}",
            resource(async || "")
                .visible_when(is_acme)
                .complete("id", suggest),
        )
}

pub(crate) fn guarded() -> App {
    App::build(restricted(), |layer| layer.oauth(oauth()))
}

async fn signed_in(app: &Router, version: ProtocolVersion, token: &str) -> Wire {
    let mut wire = Wire::new(app, version).with("authorization", &format!("Bearer {token}"));
    wire.capabilities = tasks::capabilities();
    wire.start().await
}

pub(crate) async fn get(app: &Router, path: &str) -> crate::wire::Reply {
    Wire::new(app, SESSION)
        .fetch(Request::get(path).body(Body::empty()).unwrap())
        .await
}

#[tokio::test(start_paused = true)]
async fn a_request_with_no_good_token_is_pointed_to_the_metadata() {
    let app = guarded();
    let pointer = format!(r#"resource_metadata="https://shop.example{METADATA}""#);
    for version in ERAS {
        let wire = Wire::new(&app.router, version);
        for (authorization, challenge) in [
            ("", format!("Bearer {pointer}")),
            ("Basic YTpi", format!("Bearer {pointer}")),
            (
                "Bearer junk",
                format!(r#"Bearer error="invalid_token", {pointer}"#),
            ),
        ] {
            let wire = wire.with("authorization", authorization);
            for denied in [
                wire.call("count", json!({ "n": 1 })).await,
                wire.get().await,
                wire.bodiless(Method::DELETE).await,
            ] {
                assert_eq!(
                    (denied.status.as_u16(), denied.header("www-authenticate")),
                    (401, &*challenge)
                );
            }
        }
        wire.with("authorization", "Bearer down")
            .add()
            .await
            .assert_error(503, -32603, "cannot be checked")
            .await;
        wire.with("authorization", "bEARER  i/ada//1")
            .start()
            .await
            .assert_works()
            .await;
    }
    assert!(app.probe.calls.lock().is_empty());
    assert_eq!(get(&app.router, "/health").await.status, 200);
}

#[tokio::test(start_paused = true)]
async fn the_metadata_is_at_the_hosts_root_wherever_the_endpoint_is() {
    let oauth = OAuth::new(
        "https://login.example",
        "https://shop.example/api/mcp",
        Tokens,
    )
    .scope("use");
    let layer = || McpLayer::new(McpRouter::default()).oauth(oauth.clone());
    for app in [
        Router::new().layer(layer().path("/api/mcp")),
        layer().path("/api/mcp").into_router(),
        Router::new()
            .nest("/api", layer().into_router())
            .merge(oauth.metadata_router()),
    ] {
        let expected = json!({
            "resource": "https://shop.example/api/mcp",
            "authorization_servers": ["https://login.example"],
            "bearer_methods_supported": ["header"],
            "scopes_supported": ["use"],
        });
        assert_eq!(
            get(&app, "/.well-known/oauth-protected-resource/api/mcp")
                .await
                .last()
                .await,
            expected
        );
        assert_mentions(
            get(&app, "/api/mcp").await.header("www-authenticate"),
            r#"scope="use""#,
        );
    }
    let app = Router::new().layer(layer());
    signed_in(&app, STATELESS, "i/ada//1")
        .await
        .post("server/discover", json!({}))
        .await
        .assert_error(403, -32600, "`use`")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_preflight_is_answered_before_auth() {
    let page = Wire::new(&guarded().router, SESSION).with("origin", "http://localhost:5173");
    let asked = "authorization, mcp-session-id, mcp-param-region, last-event-id";
    let preflight = page
        .with("access-control-request-method", "DELETE")
        .with("access-control-request-headers", asked)
        .bodiless(Method::OPTIONS)
        .await;
    assert_eq!(
        (
            preflight.status.as_u16(),
            preflight.header("access-control-allow-headers")
        ),
        (200, asked)
    );
    assert_mentions(preflight.header("access-control-allow-methods"), "DELETE");
    let denied = page.add().await;
    assert_eq!(
        (
            denied.status.as_u16(),
            denied.header("access-control-expose-headers")
        ),
        (401, "mcp-session-id,www-authenticate,retry-after")
    );
}

#[tokio::test(start_paused = true)]
async fn things_belong_to_issuer_and_subject_on_every_replica() {
    let store = MemoryStore::new();
    let [first, second] = [(); 2].map(|()| {
        App::build(restricted(), |layer| {
            layer.oauth(oauth()).store(store.clone())
        })
    });
    let (session, stateless) = (
        signed_in(&first.router, SESSION, "i/ada//1").await,
        signed_in(&first.router, STATELESS, "i/ada//1").await,
    );
    let mut asking = session.call("ask", json!({ "text": "hi" })).await;
    let question = asking.next().await.unwrap();
    let suspended = stateless
        .call("ask", json!({ "text": "hi" }))
        .await
        .result()
        .await;
    let task = tasks::start(&stateless, "job", json!({ "n": 1, "delay_ms": 5000 })).await;
    let elsewhere = |wire: &Wire, token: &str| Wire {
        app: second.router.clone(),
        ..wire.with("authorization", &format!("Bearer {token}"))
    };
    let retry = async |wire: &Wire| {
        round(
            wire,
            "ask",
            json!({ "text": "hi" }),
            &suspended,
            json!({ "1": sampled("ho") }),
        )
        .await
    };

    for token in ["i/bob//1", "j/ada//1"] {
        let (session, stateless) = (elsewhere(&session, token), elsewhere(&stateless, token));
        for reply in [
            session.add().await,
            session.resume(&asking.cursor).await,
            session.answer(&question, sampled("forged")).await,
            session.cancel(1).await,
            session.bodiless(Method::DELETE).await,
        ] {
            reply
                .assert_error(404, -32600, "unknown or has expired")
                .await;
        }
        retry(&stateless)
            .await
            .assert_error(200, -32602, "requestState")
            .await;
        for method in ["tasks/get", "tasks/update", "tasks/cancel"] {
            stateless
                .post(method, task.clone())
                .await
                .assert_error(200, -32602, "unknown or has expired")
                .await;
        }
        let mut listener = stateless
            .post(
                "subscriptions/listen",
                json!({ "notifications": { "taskIds": [task["taskId"]] } }),
            )
            .await;
        assert_eq!(
            listener.next().await.unwrap()["params"]["notifications"],
            json!({})
        );
    }

    let (session, stateless) = (
        elsewhere(&session, "i/ada/more/2"),
        elsewhere(&stateless, "i/ada/more/2"),
    );
    assert_eq!(
        session.call("whoami", json!({})).await.text().await,
        "ada more"
    );
    session.answer(&question, sampled("ho")).await;
    assert_eq!(session.resume(&asking.cursor).await.text().await, "ho");
    assert_eq!(retry(&stateless).await.text().await, "ho");
    assert_eq!(
        stateless.result("tasks/get", task).await["status"],
        "working"
    );
}

#[tokio::test(start_paused = true)]
async fn a_listening_stream_does_not_outlive_its_token() {
    let app = guarded();
    let listeners = [
        signed_in(&app.router, SESSION, "i/ada//brief")
            .await
            .listen()
            .await,
        signed_in(&app.router, STATELESS, "i/ada//brief")
            .await
            .listen()
            .await,
    ];
    let started = Instant::now();
    pass(Duration::from_secs(1)).await;
    for mut listener in listeners {
        assert!(listener.rest().await.is_empty());
        assert!((55..=60).contains(&started.elapsed().as_secs()));
    }
}

/// Every request that can reach what is called `name`.
pub(crate) fn uses(version: ProtocolVersion, name: &str) -> Vec<(&'static str, Value)> {
    let uri = format!("{name}://1");
    let complete = |reference: Value, argument: &str| {
        (
            "completion/complete",
            json!({ "ref": reference, "argument": { "name": argument, "value": "" } }),
        )
    };
    let mut uses = vec![
        ("tools/call", json!({ "name": name })),
        (
            "prompts/get",
            json!({ "name": name, "arguments": { "text": "a" } }),
        ),
        ("resources/read", json!({ "uri": uri })),
        complete(json!({ "type": "ref/prompt", "name": name }), "text"),
        complete(
            json!({ "type": "ref/resource", "uri": format!("{name}://{{id}}") }),
            "id",
        ),
    ];
    uses.extend((!version.is_stateless()).then(|| ("resources/subscribe", json!({ "uri": uri }))));
    uses
}

#[tokio::test(start_paused = true)]
async fn a_missing_scope_is_403_before_any_stream_opens() {
    let app = guarded();
    for version in ERAS {
        let (user, admin) = (
            signed_in(&app.router, version, "i/ada/write/1").await,
            signed_in(&app.router, version, "i/ada/admin+write/1").await,
        );
        for (method, params) in uses(version, "admin") {
            let denied = user.post(method, params.clone()).await;
            let scopes = if method == "tools/call" {
                "admin write"
            } else {
                "admin"
            };
            assert_mentions(
                denied.header("www-authenticate"),
                &format!(r#"error="insufficient_scope", scope="{scopes}", resource_metadata="#),
            );
            denied.assert_error(403, -32600, scopes).await;
            assert_ne!(admin.result(method, params).await["cacheScope"], "public");
        }
    }
    let listen = json!({ "notifications": { "resourceSubscriptions": ["admin://1"] } });
    assert_eq!(
        signed_in(&app.router, STATELESS, "i/ada//1")
            .await
            .post("subscriptions/listen", listen)
            .await
            .status,
        403
    );

    let wire = signed_in(&app.router, OLDEST, "i/ada//1").await;
    wire.send(json!([
        wire.call_message("count", json!({ "n": 1 })),
        wire.call_message("admin", json!({}))
    ]))
    .await
    .assert_error(403, -32600, "admin")
    .await;
    assert!(app.probe.calls.lock().is_empty());
}

#[tokio::test(start_paused = true)]
async fn what_is_hidden_does_not_exist_and_its_lists_are_private() {
    let mcp = crate::app::router()
        .merge(restricted())
        .cache(CachePolicy::public(Duration::from_secs(1)));
    let app = McpLayer::new(mcp.with_state(Probe::default()))
        .oauth(oauth())
        .into_router();
    for version in ERAS {
        let (outsider, insider) = (
            signed_in(&app, version, "i/ada//1").await,
            signed_in(&app, version, "i/acme//1").await,
        );
        for list in [
            "tools/list",
            "prompts/list",
            "resources/list",
            "resources/templates/list",
        ] {
            for (wire, sees) in [(&outsider, false), (&insider, true)] {
                let listed = wire.result(list, json!({})).await;
                assert!(
                    listed.to_string().contains("hidden") == sees
                        && listed["cacheScope"] != "public",
                    "{listed}"
                );
            }
        }
        for ((method, hidden), (_, absent)) in uses(version, "hidden")
            .into_iter()
            .zip(uses(version, "absent"))
        {
            let error = outsider
                .post(method, hidden.clone())
                .await
                .last()
                .await
                .to_string();
            assert_eq!(
                error.replace("hidden", "absent"),
                outsider.post(method, absent).await.last().await.to_string()
            );
            insider.result(method, hidden).await;
        }
        // The open template for notes must not stand in for the hidden note.
        assert!(
            outsider
                .post("resources/read", json!({ "uri": "test://notes/hidden" }))
                .await
                .last()
                .await["error"]
                .is_object()
        );
    }
    let listen = json!({ "notifications": { "resourceSubscriptions": ["hidden://1"] } });
    assert_eq!(
        signed_in(&app, STATELESS, "i/ada//1")
            .await
            .post("subscriptions/listen", listen)
            .await
            .next()
            .await
            .unwrap()["params"]["notifications"],
        json!({})
    );
}

#[tokio::test(start_paused = true)]
async fn an_apps_own_middleware_names_the_caller() {
    let name_caller = middleware::map_request(async |mut request: Request| {
        if let Some(user) = request
            .headers()
            .get("x-user")
            .map(|user| user.to_str().unwrap().to_owned())
        {
            request.extensions_mut().insert(Caller::new("app", user));
        }
        request
    });
    let app = App::serving(restricted()).router.layer(name_caller);
    let ada = Wire::new(&app, SESSION).with("x-user", "ada").start().await;
    assert_eq!(ada.call("whoami", json!({})).await.text().await, "ada ");
    for user in ["bob", ""] {
        assert_eq!(ada.with("x-user", user).add().await.status, 404);
    }
    // With no caller at all, what needs one is closed.
    let nobody = Wire::connect(&app, SESSION).await;
    assert_eq!(
        (
            nobody.call("whoami", json!({})).await.status.as_u16(),
            nobody.call("admin", json!({})).await.status.as_u16()
        ),
        (401, 403)
    );
}

#[tokio::test(start_paused = true)]
async fn tokens_are_in_no_log_error_or_debug_output() {
    let logs = Logs::capture();
    let app = guarded();
    let wire = signed_in(&app.router, SESSION, "i/ada//t0ps3cret").await;
    let seen = [
        wire.call("headers", json!({})).await.text().await,
        wire.call("admin", json!({})).await.last().await.to_string(),
        wire.with("authorization", "Bearer t0ps3cret")
            .add()
            .await
            .last()
            .await
            .to_string(),
        format!(
            "{:?}",
            McpLayer::new(McpRouter::default())
                .oauth(oauth())
                .state_key("t0ps3cret".repeat(4))
        ),
        logs.text(),
    ];
    assert_mentions(&seen[0], "authorization");
    assert!(!seen.concat().contains("t0ps3cret"), "{seen:#?}");
}

#[tokio::test(start_paused = true)]
async fn a_guarded_resource_cannot_be_read_through_a_template_under_another_spelling() {
    let open = || resource(async || "open");
    let more = McpRouter::default()
        .resource("a://{+path}{?q}", open())
        .resource("a://top%20secret", open().scope("admin"))
        .resource("a://admin/{+path}", open().visible_when(|_| false));
    let wire = Wire::new(&App::serving(more).router, STATELESS);
    let same = json!({ "uri": "a://%74op%20secret" });
    assert_eq!(wire.post("resources/read", same).await.status, 403);
    for uri in [
        "a://top%20secret?q=1",
        "a://admin%2Fkeys",
        "a://%61dmin/keys",
    ] {
        wire.post("resources/read", json!({ "uri": uri }))
            .await
            .assert_error(200, -32602, "no resource")
            .await;
    }
    let read = wire
        .result("resources/read", json!({ "uri": "a://top%20news?q=1" }))
        .await;
    assert_eq!(read["contents"][0]["text"], "open");
}

#[tokio::test(start_paused = true)]
async fn the_metadata_can_also_be_at_the_root() {
    let root = "/.well-known/oauth-protected-resource";
    assert_eq!(get(&guarded().router, root).await.status, 404);
    let layer = || McpLayer::new(McpRouter::default()).oauth(oauth().metadata_at_root());
    for app in [Router::new().layer(layer()), layer().into_router()] {
        for path in [root, METADATA] {
            let metadata = get(&app, path).await.last().await;
            assert_eq!(metadata["resource"], "https://shop.example/mcp");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn advertised_scopes_are_asked_for_and_not_required() {
    let oauth = oauth().scope("role").advertise_scopes(["all"]);
    let app = App::build(restricted(), |layer| layer.oauth(oauth));
    let metadata = get(&app.router, METADATA).await.last().await;
    assert_eq!(metadata["scopes_supported"], json!(["all"]));
    let wire = signed_in(&app.router, STATELESS, "i/ada/role/1").await;
    wire.assert_works().await;
    let denied = wire.call("admin", json!({})).await;
    assert_mentions(
        denied.header("www-authenticate"),
        r#"scope="admin all write""#,
    );
}

#[tokio::test(start_paused = true)]
async fn credentials_that_name_no_caller_are_warned_of_once() {
    for (header, is_credential) in [
        ("authorization", true),
        ("x-api-key", true),
        ("cookie", true),
        ("x-forwarded-user", true),
        ("user-agent", false),
    ] {
        for version in ERAS {
            let (logs, app) = (Logs::capture(), App::new());
            for _ in 0..2 {
                let mut wire = Wire::new(&app.router, version).with(header, "ada");
                wire.capabilities = tasks::capabilities();
                let wire = wire.start().await;
                wire.call("job", json!({ "n": 1 })).await.result().await;
            }
            let warnings = logs.text().matches("has no owner").count();
            assert_eq!(warnings, usize::from(is_credential), "{header} {version}");
            assert_eq!(logs.text().contains("`Caller`"), is_credential);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_broad_scope_implies_narrower_ones() {
    let oauth = (oauth().scope("use").scope_implies("write", "use"))
        .scope_implies("use", "write")
        .scope_implies("admin", "write");
    let app = App::build(restricted(), |layer| layer.oauth(oauth));
    for (scope, status) in [("admin", 200), ("write", 403)] {
        let wire = signed_in(&app.router, STATELESS, &format!("i/ada/{scope}/1")).await;
        wire.assert_works().await;
        assert_eq!(wire.call("admin", json!({})).await.status, status);
    }
}

#[tokio::test(start_paused = true)]
async fn a_required_scope_that_cannot_be_granted_is_a_warning() {
    let warned_of = |oauth: OAuth| {
        let (logs, mcp) = (Logs::capture(), restricted().with_state(Probe::default()));
        let layer = McpLayer::new(mcp).oauth(oauth.scope("use"));
        let warnings = format!("{:?}", layer.warnings());
        drop(layer.into_router::<()>());
        ["admin", "write", "use"].map(|scope| {
            let named = format!("the scope `{scope}`");
            assert_eq!(warnings.contains(&named), logs.text().contains(&named));
            warnings.contains(&named)
        })
    };
    assert_eq!(warned_of(oauth()), [false; 3]);
    let known = || oauth().grantable_scopes(["admin"]);
    assert_eq!(warned_of(known()), [false, true, true]);
    assert_eq!(
        warned_of(known().scope_implies("admin", "write")),
        [false, false, true]
    );
}

#[tokio::test(start_paused = true)]
async fn a_refused_request_is_read_to_its_end_unless_that_takes_long() {
    for (delay, is_read) in [(50, true), (5000, false)] {
        let (reading, mut was_read) = tokio::sync::oneshot::channel();
        let body = Body::from_stream(futures_util::stream::once(async move {
            pass(Duration::from_millis(delay)).await;
            reading
                .send(())
                .map(|()| "{}")
                .map_err(|()| "nobody listens")
        }));
        let reply = Wire::new(&guarded().router, SESSION)
            .send_as(&json!({}), body)
            .await;
        assert_eq!(
            (reply.status.as_u16(), was_read.try_recv().is_ok()),
            (401, is_read)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_401_to_a_caller_who_is_signed_in_is_explained_in_the_log() {
    let by_cookie = mcp_layer::Endpoint::get("/").handler(async || http::StatusCode::UNAUTHORIZED);
    let app = App::build(McpRouter::default().tool("mine", by_cookie), |layer| {
        layer.oauth(oauth().allow_anonymous())
    });
    let wire = Wire::new(&app.router, STATELESS);
    for (wire, warnings) in [
        (wire.with("authorization", "Bearer i/ada/use/1"), 1),
        (wire, 0),
    ] {
        let logs = Logs::capture();
        assert_eq!(wire.call("mine", json!({})).await.status, 401);
        assert_eq!(logs.text().matches("must read `Caller`").count(), warnings);
    }
}

use crate::script::*;
use axum::{Json, Router, response::Redirect, routing::post};
use mcp_layer_client::{Client, Error, Event, protocol::ProtocolVersion};
use serde_json::{Value, json};
use tokio::net::TcpListener;

async fn serve(app: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    spawn(axum::serve(listener, app));
    origin
}

async fn discover(Json(request): Json<Value>) -> Json<Value> {
    Json(response(&request["id"], discovered()))
}

#[tokio::test]
async fn it_follows_only_redirects_that_keep_the_method_and_the_origin() {
    let elsewhere = serve(Router::new().route("/mcp", post(discover))).await + "/mcp";
    let app = Router::new()
        .route("/mcp", post(discover))
        .route("/moved", post(Redirect::temporary("/mcp")))
        .route("/as-get", post(Redirect::to("/mcp")))
        .route("/loop", post(Redirect::temporary("/loop")))
        .route("/away", post(Redirect::temporary(&elsewhere)));
    let origin = serve(app).await;

    let client = Client::http(format!("{origin}/moved")).await.unwrap();
    assert_eq!(client.server().version, ProtocolVersion::V2026_07_28);
    for path in ["as-get", "loop", "away"] {
        let refused = Client::http(format!("{origin}/{path}")).await;
        assert!(matches!(refused, Err(Error::Http(error)) if error.status().is_redirection()));
    }
}

#[tokio::test]
async fn a_failed_connection_does_not_show_the_url() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/mcp?key=secret", listener.local_addr().unwrap());
    let hang_up = async { drop(listener.accept().await) };
    let (client, ()) = tokio::join!(Client::http(url).into_future(), hang_up);
    let error = client.unwrap_err();
    assert!(matches!(error, Error::Transport(_)));
    assert!(!format!("{error:?}").contains("secret"));

    let malformed = Client::http("not a url").await;
    assert!(matches!(malformed, Err(Error::InvalidRequest(_))));
}

#[tokio::test]
async fn a_private_authority_is_trusted_when_it_is_given() {
    let (listener, authority) = crate::tls::listen().await;
    let url = format!("https://localhost:{}/mcp", listener.port());
    spawn(axum::serve(
        listener,
        Router::new().route("/mcp", post(discover)),
    ));
    assert!(matches!(Client::http(&url).await, Err(Error::Transport(_))));
    Client::http(&url)
        .root_certificates(&authority)
        .await
        .unwrap();

    let misplaced = Client::in_process(Router::new()).root_certificates(authority);
    for builder in [Client::http(url).root_certificates("no"), misplaced] {
        assert!(
            builder
                .await
                .unwrap_err()
                .to_string()
                .contains("root_certificates")
        );
    }
}

#[tokio::test]
#[ignore = "needs tests/interop/polling-server.mjs running at MCP_TEST_SERVER_URL"]
async fn it_polls_the_typescript_sdk() {
    let url = std::env::var("MCP_TEST_SERVER_URL").expect("MCP_TEST_SERVER_URL is not set");
    let client = Client::http(url).timeout(ms(30_000)).await.unwrap();
    assert_eq!(client.server().version, ProtocolVersion::V2025_11_25);

    let call = watch(client.call_tool("count", ()));
    let (events, result) = call.await.unwrap();
    let story = events.iter().map(|event| match event {
        Event::Progress(report) => format!("step {}", report.progress),
        Event::Log(message) => format!("log {}", message.data),
        Event::Reconnecting { delay, .. } => format!("wait {delay:?}"),
        other => format!("{other:?}"),
    });
    let expected = [
        "Resumable",
        "step 1",
        "wait 100ms",
        "Resumed",
        "step 2",
        "log \"away\"",
        "step 3",
        "wait 100ms",
        "Resumed",
        "step 4",
    ];
    assert_eq!(story.collect::<Vec<_>>(), expected);
    let report: Value = serde_json::from_str(&result.unwrap()).unwrap();
    assert_eq!(report, json!({"calls": 1, "resumes": 2}));
    client.close().await.unwrap();
}

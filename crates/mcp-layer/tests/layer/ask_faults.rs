//! Which failures of a handler are put down to a failed ask.

use crate::{
    app::settle,
    ways::{WAYS, Way, agree},
};
use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use mcp_layer::{AskError, ProtocolError, RequestContext};
use serde_json::json;

#[tokio::test(start_paused = true)]
async fn a_failure_after_a_handled_ask_is_the_handlers_own() {
    let handler = async |ctx: RequestContext| {
        assert!(ctx.roots().await.unwrap_or_default().is_empty());
        Err::<(), _>("sold out")
    };
    for way in WAYS {
        let played = way.play(handler, agree).await;
        assert_eq!(played.text(), "sold out");
        assert_eq!(played.last["result"]["isError"], true);
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_ask_is_known_through_the_users_error_type() {
    type Wrap = fn(AskError) -> Response;
    const BROKEN: StatusCode = StatusCode::INTERNAL_SERVER_ERROR;
    let cases: [(Wrap, bool); 7] = [
        (
            |error| (BROKEN, format!("oh: {error}")).into_response(),
            true,
        ),
        (|error| (BROKEN, format!("{error:?}")).into_response(), true),
        (
            |error| (BROKEN, Json(json!({ "cause": error.to_string() }))).into_response(),
            true,
        ),
        (
            |error| ProtocolError::internal(error.to_string()).into_response(),
            true,
        ),
        (|_| BROKEN.into_response(), true),
        (|_| StatusCode::NOT_FOUND.into_response(), false),
        (|_| ProtocolError::internal("down").into_response(), false),
    ];
    for (index, (wrap, is_the_cause)) in cases.into_iter().enumerate() {
        let handler =
            move |ctx: RequestContext| async move { ctx.roots().await.map(|_| ()).map_err(wrap) };
        for way in [Way::Replay, Way::Task] {
            let last = way.play(handler, agree).await.last;
            assert_eq!(last["error"]["code"] == -32021, is_the_cause, "{index}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_bare_status_after_more_work_is_the_handlers_own() {
    let handler = async |ctx: RequestContext| {
        ctx.roots().await.ok();
        settle().await;
        StatusCode::BAD_GATEWAY
    };
    let played = Way::Replay.play(handler, agree).await;
    assert_eq!(played.text(), "502 Bad Gateway");
}

#[tokio::test(start_paused = true)]
async fn of_two_failed_asks_the_one_that_is_returned_decides() {
    let handler = async |ctx: RequestContext| {
        let roots = ctx.roots().await;
        ctx.sample("hello").await.ok();
        roots.map(|_| ())
    };
    let last = Way::Replay.play(handler, |_| json!(5)).await.last;
    assert_eq!(
        last["error"]["data"]["requiredCapabilities"],
        json!({ "roots": {} })
    );
}

#[tokio::test(start_paused = true)]
async fn a_bare_status_after_a_later_answer_is_the_handlers_own() {
    let handler = async |ctx: RequestContext| {
        ctx.roots().await.ok();
        ctx.sample("sure?").await.ok();
        StatusCode::BAD_REQUEST
    };
    for way in WAYS {
        assert_eq!(way.play(handler, agree).await.text(), "400 Bad Request");
    }
}

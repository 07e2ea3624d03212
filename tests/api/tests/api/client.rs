use crate::client_of;
use mcp_layer::{Change, Level, McpRouter, ProtocolVersion, RequestContext, TaskMode, tool};
use mcp_layer_client::{
    Call, Changes, Client, ClientBuilder, Error, Event, ResumeToken, Server,
    protocol::{CallToolResult, Implementation, JsonObject},
};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

fn slow() -> McpRouter {
    let slow = async |ctx: RequestContext| {
        ctx.close_stream();
        tokio::time::sleep(5 * SECOND).await;
        "done"
    };
    McpRouter::new("shop", "1.0.0").tool("slow", tool(slow).task(TaskMode::Preferred))
}

#[tokio::test(start_paused = true)]
async fn options_and_changes() {
    let mcp = slow();
    let handle = mcp.handle();
    let client: Client = client_of(mcp)
        .info(Implementation::new("me", "1"))
        .header("x-tenant", "acme")
        .on_notification(|_method: &str, _params: serde_json::Value| {})
        .log_level(Level::Debug)
        .tasks(false)
        .timeout(60 * SECOND)
        .idle_timeout(None)
        .backoff(SECOND, 2 * SECOND)
        .max_failures(3)
        .max_message_size(1 << 20)
        .max_rounds(3)
        .max_pages(3)
        .await
        .unwrap();
    let Server {
        version,
        info,
        capabilities,
        instructions,
        ..
    } = client.server();
    assert!(
        version.is_stateless()
            && info.is_some()
            && capabilities.tools.is_some()
            && instructions.is_none()
    );
    assert!(
        client
            .request::<JsonObject>("tools/list", ())
            .await
            .unwrap()
            .contains_key("tools")
    );
    assert!(matches!(
        client
            .call_tool("slow", ())
            .header("x-tenant", "other")
            .timeout(SECOND)
            .await,
        Err(Error::Timeout)
    ));

    let mut changes: Changes = client
        .listen([Change::Tools, Change::Prompts])
        .await
        .unwrap();
    assert_eq!(changes.accepted(), [Change::Tools]);
    handle.announce(Change::Tools);
    assert_eq!(changes.next().await.unwrap().unwrap(), Change::Tools);
    client.close().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn resuming() {
    for version in [ProtocolVersion::V2025_11_25, ProtocolVersion::V2026_07_28] {
        let client = client_of(slow()).version(version).await.unwrap();
        let mut call: Call<CallToolResult> = client.call_tool("slow", ());
        while call.resume_token().is_none() {
            call.next().await.unwrap();
        }
        let saved = serde_json::to_string(&call.detach().unwrap()).unwrap();
        let token: ResumeToken = serde_json::from_str(&saved).unwrap();
        assert_eq!(client.resume(token).await.unwrap().text(), "done");
    }
}

const _: fn(&Client) -> (Call, ClientBuilder) = |client| {
    (
        client.resume_task("id"),
        Client::http("https://example.com/mcp"),
    )
};

const _: fn(Event) -> String = |event| match event {
    Event::Progress(report) => report.progress.to_string(),
    Event::Log(message) => message.data.to_string(),
    Event::Task(task) => task.task_id,
    Event::Reconnecting { delay, .. } => format!("{delay:?}"),
    Event::Resumable | Event::Resumed => String::new(),
    other => format!("{other:?}"),
};

const _: fn(Error) -> String = |error| match error {
    Error::Protocol(error) | Error::Unanswered(error) => error.message,
    Error::Transport(source) | Error::Bearer(source) => source.to_string(),
    Error::Disconnected { cause, .. } => format!("{cause:?}"),
    Error::UnsupportedVersion { offered, .. } => offered.concat(),
    Error::TooLarge { limit, .. }
    | Error::TooManyRounds { limit, .. }
    | Error::TooManyPages { limit, .. } => limit.to_string(),
    Error::WrongId {
        expected, received, ..
    } => format!("{expected} {received}"),
    Error::InvalidResponse(text) | Error::InvalidRequest(text) => text,
    Error::SessionExpired | Error::Timeout | Error::Cancelled | Error::Closed => String::new(),
    other => other.to_string(),
};

use axum::{Router, body::Body, http::Request};
use mcp_layer::{
    McpLayer, McpRouter, McpService, ProtocolVersion, ResponseFuture, store::MemoryStore,
};
use mcp_layer_client::Client;
use std::time::Duration;
use tower::{Layer, Service};

#[tokio::test]
async fn every_setting() {
    let (size, time) = (1 << 20, Duration::from_secs(30));
    let layer = McpLayer::new(McpRouter::new("shop", "1.0.0"))
        .path("/shop")
        .versions([ProtocolVersion::V2025_06_18])
        .store(MemoryStore::new())
        .allow_origin("https://example.com")
        .dangerously_allow_any_origin()
        .allow_host("example.com")
        .state_key([7; 32])
        .sessions(true)
        .convert_arguments(false)
        .page_size(size)
        .max_body_size(size)
        .max_json_depth(size)
        .max_batch_size(size)
        .max_response_size(size)
        .max_state_size(size)
        .max_client_info_size(size)
        .max_sessions(size)
        .max_calls_per_session(size)
        .max_subscriptions(size)
        .max_listeners(size)
        .max_session_bytes(size)
        .max_retained_bytes(size)
        .max_running_tasks(size)
        .max_task_bytes(size)
        .retry_interval(time)
        .heartbeat_interval(time)
        .max_connection_age(time)
        .resume_window(time)
        .session_idle_timeout(time)
        .ask_timeout(time)
        .task_lifetime(time)
        .task_poll_interval(time)
        .shutdown_grace(time);

    let mut service: McpService<Router> = layer.clone().layer(Router::new());
    let passing: ResponseFuture<_> = service.call(Request::new(Body::empty()));
    assert_eq!(passing.await.unwrap().status(), 404);
    let client = Client::in_process(service)
        .endpoint("http://example.com/shop")
        .await
        .unwrap();
    assert_eq!(client.server().version, ProtocolVersion::V2025_06_18);
}

use bytes::Bytes;
use mcp_layer::{McpLayer, McpRouter, ProtocolVersion, SessionId, store::*, tool};
use mcp_layer_client::Client;
use std::time::Duration;

#[tokio::test]
async fn limits_on_calls_and_holds() {
    let (size, time) = (1 << 20, Duration::from_millis(10));
    let mcp = McpRouter::new("shop", "1.0.0").tool("open", tool(async || "yes"));
    let layer = McpLayer::new(mcp)
        .max_id_length(size)
        .max_running_calls(size)
        .max_call_bytes(size)
        .max_task_result_size(size)
        .max_share_percent(100)
        .session_response_hold(time)
        .stateless_response_hold(time);
    let client = Client::in_process(layer.into_router()).await.unwrap();
    assert_eq!(client.list_tools().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_store_says_its_room_and_records_a_stream() {
    let (store, id) = (
        MemoryStore::new(),
        "01234567-89ab-4def-8123-456789abcdef"
            .parse::<SessionId>()
            .unwrap(),
    );
    let session = Session::new(ProtocolVersion::V2025_11_25, Bytes::new());
    store.create_session(id, session).await.unwrap();
    let limits = Limits::default();
    let (_, room) = store.load_session_with_room(id).await.unwrap();
    assert_eq!(room, Room::Calls(limits.max_calls_per_session));
    assert!(!matches!(room, Room::Unknown | Room::Full(Limit::Calls)));
    assert_eq!(
        (limits.max_share_percent, Limits::UNSENT_FACTOR),
        (25_u8, 4_usize)
    );

    let mut stream = RunningStream::new(StreamId(1), vec![1.into()]);
    stream.is_admitted = true;
    let events: Vec<Bytes> = stream.interruption_errors();
    store.record(id, stream, events).await.unwrap();
    assert!(store.resume(id, StreamId(1), 0).await.unwrap().is_some());
}

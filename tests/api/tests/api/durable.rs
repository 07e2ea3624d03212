use mcp_layer::{
    McpLayer, McpRouter, RequestContext, SessionId, TaskId,
    protocol::Task,
    store::{
        AdoptedStream, AdoptedTask, EventWriter, JournalChanges, JournalStore, Limit, MemoryStore,
        Resumed, SavedCall, Store, StoreError, StreamId, TaskRecord, TaskWriter,
    },
    tool,
};
use std::{convert::Infallible, time::Duration};

#[tokio::test]
async fn a_durable_tool_is_an_ordinary_one_in_memory() {
    let keys = async |ctx: RequestContext| {
        let mut keys = vec![ctx.idempotency_key()];
        for step in ["one", "two"] {
            let effect = async || Ok::<_, Infallible>(ctx.idempotency_key());
            keys.extend(ctx.once(step, effect).await);
        }
        keys.dedup();
        keys.len().to_string()
    };
    let mcp = McpRouter::new("test", "1.0.0").tool("keys", tool(keys).durable());
    let app = axum::Router::new().layer(McpLayer::new(mcp).max_adoptions(3));
    let client = mcp_layer_client::Client::in_process(app).await.unwrap();
    assert_eq!(client.call_tool("keys", ()).await.unwrap().text(), "3");
    assert!(MemoryStore::new().journals().is_none());
}

#[allow(dead_code, reason = "it only has to compile")]
async fn a_store_with_journals(
    store: &dyn JournalStore,
    (events, tasks): (Box<dyn EventWriter>, Box<dyn TaskWriter>),
    (resumed, record): (Resumed, TaskRecord),
) -> Result<bool, StoreError> {
    let changes = JournalChanges::from([("key".into(), None)]);
    events.save_journal(changes.clone()).await?;
    tasks.save_journal(changes).await?;
    let stream = AdoptedStream::new(events, SavedCall::default(), 0);
    let task = AdoptedTask::new(tasks, stream.call, Task::default(), Duration::ZERO);
    let _: (u64, Box<dyn EventWriter>) = (stream.length, stream.writer);
    let _ = (
        task.writer,
        task.task,
        task.time_left,
        task.call.journal,
        task.call.signals,
    );
    let _: Option<AdoptedStream> = store.adopt_stream(SessionId::random(), StreamId(1)).await?;
    let _: Option<AdoptedTask> = store.adopt_task(TaskId::random()).await?;
    let _watch = store.watch_task_record(TaskId::random()).await?;
    let _ = Limit::JournalBytes;
    Ok(resumed.is_adoptable || record.is_adoptable)
}

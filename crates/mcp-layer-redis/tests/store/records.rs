//! The stored format. Each fixture is the commands that put back what a release wrote, and must be
//! readable for as long as the keys say `1`. The second has what was added to the first.

use crate::{
    server::{Server, eventually, soon},
    support::{blank_session, connect, drain, filler, listen, one, open, resume, running, take},
};
use futures_util::StreamExt;
use mcp_layer::{
    Change, Level, SessionId, TaskId,
    protocol::{Task, TaskStatus},
    store::{
        Bus, EventStore, JournalChanges, JournalStore, Next, Notice, Session, SessionStore,
        SessionUpdate, Store, StreamId, TaskRecord, TaskStore,
    },
};
use mcp_layer_redis::RedisStore;
use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, UNIX_EPOCH},
};

const FIRST: &str = include_str!("fixtures/version-1.json");
const ADDITIONS: &str = include_str!("fixtures/version-1-additions.json");
const SESSION: &str = "6f1d3b1e-8a47-4c0b-9d52-3e7a5c9b2f10";
const FINISHED_TASK: &str = "0b9c7a52-1d3e-4f60-8a71-5c2e9d4b6f83";
const RUNNING_TASK: &str = "c4e8a1d7-62b9-4035-b7fa-90d13e5c8a26";
const WATCHED: &str = "test://watched";

/// `$NOW` and `$LATER` stand for times, so that nothing in it has expired.
fn fixture(text: &str) -> Vec<Vec<String>> {
    let now = UNIX_EPOCH.elapsed().unwrap().as_millis();
    let text = text
        .replace("$NOW", &now.to_string())
        .replace("$LATER", &(now + 300_000).to_string());
    serde_json::from_str(&text).unwrap()
}

fn stored_session() -> Session {
    let mut session = blank_session();
    session.client = r#"{"capabilities":{"sampling":{}}}"#.into();
    (session.owner, session.log_level) = (Some("owner".into()), Level::Warning);
    session
}

fn stored_task(id: &str, status: TaskStatus) -> TaskRecord {
    let mut task = Task::default();
    (task.task_id, task.status) = (id.into(), status);
    task.result = status.is_terminal().then(|| "the result".into());
    TaskRecord::new(Some("owner".into()), task)
}

/// Makes a key of every kind, and gives what holds some of them.
async fn write_every_kind(store: &RedisStore) -> impl Sized {
    let id: SessionId = SESSION.parse().unwrap();
    store.create_session(id, stored_session()).await.unwrap();
    let subscribe = SessionUpdate::Subscribe(WATCHED.into());
    store.update_session(id, subscribe).await.unwrap();
    let (finished, mut reader) = open(store, id, 1).await;
    finished.append(one("progress", Next::More)).await.unwrap();
    take(&mut reader, 1).await;
    finished.append(one("result", Next::End)).await.unwrap();
    drain(reader).await;
    // The second fills the newer hash.
    for (stream, bytes) in [(4, 600_000), (5, 600_000)] {
        store
            .record(id, running(stream), vec![filler(bytes)])
            .await
            .unwrap();
    }
    let call = open(store, id, 2).await;
    call.0.append(one("question", Next::More)).await.unwrap();
    store.signal(id, StreamId(2), "reply".into()).await.unwrap();
    store
        .notify(id, Notice::new("notice".into()))
        .await
        .unwrap();

    let journal = || JournalChanges::from([("key".into(), Some("value".into()))]);
    let durable = open(store, id, 6).await;
    durable.0.append(one("progress", Next::More)).await.unwrap();
    durable.0.save_journal(journal()).await.unwrap();

    let create = async |id: &str| {
        let record = stored_task(id, TaskStatus::Working);
        let lifetime = Duration::from_secs(300);
        store
            .create_task(id.parse().unwrap(), record, lifetime)
            .await
            .unwrap()
    };
    let completed = stored_task(FINISHED_TASK, TaskStatus::Completed);
    create(FINISHED_TASK)
        .await
        .save(&completed.task)
        .await
        .unwrap();
    let (task, task_id) = (create(RUNNING_TASK).await, RUNNING_TASK.parse().unwrap());
    task.save_journal(journal()).await.unwrap();
    store.signal_task(task_id, "cancel".into()).await.unwrap();
    store.publish(Change::Tools);
    store.publish(Change::Resource(WATCHED.into()));
    (
        call,
        durable,
        task,
        store.watch_task(task_id).await.unwrap(),
    )
}

/// A key with no replica's name in it, and the fields that it has if it is a hash.
fn shape<'a>(key: &str, fields: impl Iterator<Item = &'a String>) -> (String, BTreeSet<String>) {
    let end = [":seen:", ":published:", ":holdings:"]
        .map(|part| key.find(part).map(|at| at + part.len()));
    let end = end.into_iter().flatten().next().unwrap_or(key.len());
    (key[..end].into(), fields.cloned().collect())
}

#[tokio::test]
async fn the_keys_are_those_of_version_1_and_every_one_expires() {
    let server = Server::start("");
    let store = connect(&server).await;
    let _held = write_every_kind(&store).await;
    let count = || server.run::<u32>("EXISTS mcp:1:{hub}:changes mcp:1:{hub}:holders");
    eventually(async || (count() == 2).then_some(())).await;

    let mut written = BTreeMap::new();
    for key in server.keys("*") {
        assert!(
            server.run::<i64>(&format!("PTTL {key}")) > 0,
            "{key} never expires"
        );
        let fields: Vec<String> = match &*server.run::<String>(&format!("TYPE {key}")) {
            "hash" => server.run(&format!("HKEYS {key}")),
            _ => Vec::new(),
        };
        written.extend([shape(&key, fields.iter())]);
    }
    let mut expected = BTreeMap::<_, BTreeSet<_>>::new();
    for command in [FIRST, ADDITIONS].into_iter().flat_map(fixture) {
        let fields = command[2..].iter().step_by(2);
        let (key, fields) = shape(&command[1], fields.filter(|_| command[0] == "HSET"));
        expected.entry(key).or_default().extend(fields);
    }
    assert_eq!(written, expected);
}

#[tokio::test]
async fn a_deleted_session_leaves_only_its_marks_of_commands_seen() {
    let server = Server::start("");
    let store = connect(&server).await;
    let _held = write_every_kind(&store).await;
    store
        .delete_session(SESSION.parse().unwrap())
        .await
        .unwrap();
    let left = server.keys(&format!("*{SESSION}*"));
    assert!(left.iter().all(|key| key.contains(":seen:")), "{left:?}");
    assert_eq!(server.run::<u32>("ZCARD mcp:1:{hub}:sessions"), 0);
}

#[tokio::test]
async fn records_that_were_added_to_version_1_are_read() {
    let server = restored(&[FIRST, ADDITIONS]);
    let (store, id) = (connect(&server).await, SESSION.parse().unwrap());
    assert_eq!(drain(resume(&store, id, 4, 0).await).await, ["older"]);
    assert_eq!(
        drain(resume(&store, id, 5, 0).await).await,
        ["progress", "", "résultat"]
    );
    // The replica that held these is gone.
    server.until_no_key("*:h[eo]ld*").await;
    let stream = store.adopt_stream(id, StreamId(6)).await.unwrap().unwrap();
    let task = store
        .adopt_task(RUNNING_TASK.parse().unwrap())
        .await
        .unwrap()
        .unwrap();
    let journal = BTreeMap::from([("key".into(), "value".into())]);
    assert_eq!((stream.length, &stream.call.journal), (1, &journal));
    assert_eq!(
        (task.call.journal, task.call.signals),
        (journal, vec!["cancel".into()])
    );
}

fn restored(fixtures: &[&str]) -> Server {
    let server = Server::start("");
    for command in fixtures.iter().flat_map(|text| fixture(text)) {
        redis::Cmd::new()
            .arg(command)
            .exec(&mut server.connection())
            .unwrap();
    }
    server
}

#[tokio::test]
async fn records_of_version_1_are_read() {
    let server = restored(&[FIRST]);
    let store = connect(&server).await;
    assert_eq!(
        store.shared_secrets(),
        [*b"thirty-two bytes that are random"]
    );

    let id = SESSION.parse().unwrap();
    assert_eq!(store.load_session(id).await.unwrap(), stored_session());
    assert_eq!(store.subscriptions(id).await.unwrap(), [WATCHED]);
    assert_eq!(
        drain(resume(&store, id, 1, 0).await).await,
        ["progress", "result"]
    );
    let changes = [Change::Tools, Change::Resource(WATCHED.into())];
    let [tools, watched] = changes.map(|change| Notice::from(&change).event);
    let notices = take(&mut listen(&store, id, 3).await, 3).await;
    assert_eq!(notices, ["notice".into(), tools, watched]);
    let finished = store.load_task(FINISHED_TASK.parse().unwrap()).await;
    assert_eq!(
        finished.unwrap(),
        stored_task(FINISHED_TASK, TaskStatus::Completed)
    );

    // The replica that wrote these is gone.
    let interrupted = drain(resume(&store, id, 2, 0).await).await;
    assert_eq!(interrupted[0], "question");
    let farewell: serde_json::Value = serde_json::from_slice(&interrupted[1]).unwrap();
    assert_eq!(farewell["id"], running(2).requests[0].as_str().unwrap());
    let watch = store
        .watch_task(RUNNING_TASK.parse::<TaskId>().unwrap())
        .await;
    let states: Vec<_> = soon(watch.unwrap().collect()).await;
    assert_eq!(states.last().unwrap().status, TaskStatus::Failed);
}

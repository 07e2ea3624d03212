//! Another server becomes the primary, behind a name or behind sentinels.

use crate::{
    relay::Relay,
    server::{Server, eventually, soon},
    support::{assert_streams, drain, is_unavailable, one, open, running, session},
};
use mcp_layer::{
    SessionId, TaskId,
    store::{EventStore, EventWriter, Next, Reader, SessionStore, TaskStore},
};
use mcp_layer_redis::{ConnectError, RedisStore};
use rustix::process::Signal;
use std::collections::HashMap;

/// A call that has one event, which the standby has too.
struct Call(SessionId, Box<dyn EventWriter>, Reader);

impl Call {
    async fn start(store: &RedisStore, primary: &Server, standby: &Server) -> Self {
        let id = session(store).await;
        let (writer, reader) = open(store, id, 1).await;
        writer.append(one("before", Next::More)).await.unwrap();
        standby.until_caught_up_with(primary).await;
        Self(id, writer, reader)
    }

    async fn finish(self) {
        let Self(_, writer, reader) = self;
        let writing = soon(writer.append(one("after", Next::End)));
        let (appended, events) = tokio::join!(writing, drain(reader));
        appended.unwrap();
        assert_eq!(events, ["before", "after"]);
    }
}

async fn pair() -> [Server; 2] {
    let [primary, standby] = [(); 2].map(|()| Server::start(""));
    standby.follow(&primary).await;
    [primary, standby]
}

#[tokio::test]
async fn an_old_primary_that_returns_empty_is_not_believed() {
    let [primary, standby] = pair().await;
    let relay = Relay::to(&primary).await;
    let store = relay.connect().await;
    let call = Call::start(&store, &primary, &standby).await;
    let id = call.0;

    standby.run::<()>("REPLICAOF NO ONE");
    let nowhere = Server::start("--requirepass closed");
    let empty = Server::start(&format!("--replicaof 127.0.0.1 {}", nowhere.port));
    relay.point_to(&empty);
    relay.cut();
    let stale = async {
        let outcomes = tokio::join!(
            store.load_session(id),
            store.load_session_with_room(id),
            store.record(id, running(2), vec![]),
            store.load_task(TaskId::random()),
        );
        assert!(is_unavailable(outcomes.0) && is_unavailable(outcomes.1));
        assert!(is_unavailable(outcomes.2) && is_unavailable(outcomes.3));
        relay.point_to(&standby);
    };
    tokio::join!(call.finish(), stale);
}

#[tokio::test]
async fn an_old_primary_is_left_whatever_its_error() {
    let errors = [
        ("NOREPLICAS", &["CONFIG SET min-replicas-to-write 3"][..]),
        (
            "MASTERDOWN",
            &[
                "CONFIG SET replica-serve-stale-data no",
                "REPLICAOF 127.0.0.1 PORT",
            ],
        ),
        ("NOPERM", &["ACL SETUSER default -@scripting"]),
    ];
    let leave = async |(code, commands): (&str, &[&str])| {
        let [primary, standby] = pair().await;
        let relay = Relay::to(&primary).await;
        let store = relay.connect().await;
        let call = Call::start(&store, &primary, &standby).await;

        standby.run::<()>("REPLICAOF NO ONE");
        let nowhere = Server::start("--requirepass closed");
        for command in commands {
            primary.run::<()>(&command.replace("PORT", &nowhere.port.to_string()));
        }
        let refused = primary.try_run::<()>("EVAL #!lua\nreturn 0").unwrap_err();
        assert!(
            refused.code() == Some(code) || refused.code() == Some("READONLY"),
            "{refused}"
        );
        relay.point_to(&standby);
        call.finish().await;
    };
    futures_util::future::join_all(errors.map(leave)).await;
}

/// A primary, its standby, a sentinel that knows both, and a store.
async fn watched() -> ([Server; 3], RedisStore) {
    let [primary, standby] = pair().await;
    let settings = format!(
        "requirepass guard\nsentinel monitor Shop 127.0.0.1 {} 1\n\
         sentinel down-after-milliseconds Shop 3000\nsentinel failover-timeout Shop 5000",
        primary.port
    );
    let sentinel = Server::configured(&settings, "--sentinel").unwrap();
    eventually(async || {
        let standbys: Vec<HashMap<String, String>> = ask(&sentinel, "REPLICAS Shop")?;
        (standbys.first()?["master-link-status"] == "ok").then_some(())
    })
    .await;
    let mut down = Server::start("");
    down.process.kill();
    let builder = RedisStore::builder("redis://Shop/2");
    let urls = [&down, &sentinel].map(sentinel_url);
    let store = urls.into_iter().fold(builder, |it, url| it.sentinel(url));
    ([primary, standby, sentinel], store.connect().await.unwrap())
}

fn sentinel_url(sentinel: &Server) -> String {
    sentinel.url().replace("//", "//:guard@")
}

fn ask<T: redis::FromRedisValue>(sentinel: &Server, words: &str) -> Option<T> {
    let connection = redis::Client::open(sentinel_url(sentinel))
        .unwrap()
        .get_connection();
    let words: Vec<_> = words.split(' ').collect();
    redis::cmd("SENTINEL")
        .arg(words)
        .query(&mut connection.unwrap())
        .ok()
}

#[tokio::test]
async fn sentinels_replace_a_primary_that_is_killed_or_frozen() {
    let replace = async |signal| {
        let ([primary, standby, _sentinel], store) = watched().await;
        let call = Call::start(&store, &primary, &standby).await;
        primary.process.signal(signal);
        call.finish().await;
        assert_streams(&store).await;
        assert!(standby.run::<String>("INFO keyspace").contains("db2:"));
    };
    tokio::join!(replace(Signal::KILL), replace(Signal::STOP));
}

#[tokio::test]
async fn a_planned_failover_is_followed_before_the_old_primary_knows_of_it() {
    let ([primary, standby, sentinel], store) = watched().await;
    let call = Call::start(&store, &primary, &standby).await;
    // It goes on taking writes, as it does for some seconds in any case.
    primary.run::<()>("ACL SETUSER default -replicaof -slaveof -client|kill");
    eventually(async || ask::<()>(&sentinel, "FAILOVER Shop")).await;
    let has_left = || !primary.run::<String>("CLIENT LIST").contains(" db=2 ");
    eventually(async || has_left().then_some(())).await;
    call.finish().await;
}

#[tokio::test]
async fn mistakes_with_sentinels_are_named() {
    let ([_primary, _standby, sentinel], _) = watched().await;
    let direct = RedisStore::connect(sentinel_url(&sentinel)).await;
    assert!(matches!(direct, Err(ConnectError::Settings(cause)) if cause.contains("`sentinel`")));
    let unknown = RedisStore::builder("redis://other").sentinel(sentinel_url(&sentinel));
    let error = unknown.connect().await.unwrap_err().to_string();
    assert!(error.contains("name"), "{error}");
}

//! A cluster loses a node, or moves a slot, under a running call.

use crate::{
    server::{Server, cluster, eventually, soon},
    support::{blank_session, connect, drain, is_unavailable, one, open, resume},
};
use mcp_layer::{
    SessionId,
    store::{Next, SessionStore},
};
use mcp_layer_redis::RedisStore;
use rustix::process::Signal;

/// Its hash slot is `FIRST_SLOT`, on the first node.
const ON_FIRST: &str = "00000000-0000-4000-8000-000000000000";
const FIRST_SLOT: u16 = 2261;
const ON_SECOND: &str = "00000000-0000-4000-8000-000000000001";

async fn session(store: &RedisStore, id: &str, node: &Server) -> SessionId {
    let parsed = id.parse().unwrap();
    store.create_session(parsed, blank_session()).await.unwrap();
    assert!(node.run::<bool>(&format!("EXISTS mcp:1:session:{{{id}}}")));
    parsed
}

#[tokio::test]
async fn a_frozen_node_stops_only_its_own_sessions() {
    let nodes = cluster("--cluster-require-full-coverage no").await;
    let store = connect(&nodes[0]).await;
    let frozen = session(&store, ON_FIRST, &nodes[0]).await;
    let spared = session(&store, ON_SECOND, &nodes[1]).await;
    let (writer, reader) = open(&store, frozen, 1).await;

    nodes[0].process.signal(Signal::STOP);
    let outage = async {
        for _ in 0..2 {
            assert!(is_unavailable(store.load_session(frozen).await));
            store.load_session(spared).await.unwrap();
        }
        nodes[0].process.signal(Signal::CONT);
    };
    let (appended, ()) = tokio::join!(soon(writer.append(one("result", Next::End))), outage);
    appended.unwrap();
    assert_eq!(drain(reader).await, ["result"]);
}

#[tokio::test]
async fn calls_on_healthy_nodes_do_not_notice_that_another_is_lost() {
    let lose = async |signal| {
        let nodes = cluster("--cluster-require-full-coverage no --cluster-node-timeout 2000").await;
        let (here, there) = (connect(&nodes[0]).await, connect(&nodes[0]).await);
        let lost = session(&here, ON_FIRST, &nodes[0]).await;
        let spared = session(&here, ON_SECOND, &nodes[1]).await;
        nodes[0].process.signal(signal);
        let failing = async {
            for _ in 0..4 {
                let outcomes = tokio::join!(here.load_session(lost), there.load_session(lost));
                assert!(is_unavailable(outcomes.0) && is_unavailable(outcomes.1));
            }
        };
        let calling = async {
            for stream in 0.. {
                let (writer, _) = open(&here, spared, stream).await;
                let reading = drain(resume(&there, spared, stream, 0).await);
                let (events, appended) =
                    tokio::join!(reading, writer.append(one("result", Next::End)));
                assert!(appended.is_ok() && events == ["result"]);
            }
        };
        tokio::select! { () = failing => {}, () = calling => {} }
    };
    tokio::join!(lose(Signal::STOP), lose(Signal::KILL));
}

#[tokio::test]
async fn a_call_goes_on_after_a_failover() {
    let options = "--cluster-node-timeout 3000 --repl-diskless-sync-delay 0";
    let mut nodes = cluster(options).await;
    let standby = Server::start(&format!(
        "--cluster-enabled yes --cluster-port PORT+2 {options}"
    ));
    let (first, port) = (nodes[0].run::<String>("CLUSTER MYID"), standby.port);
    for node in &nodes {
        node.run::<()>(&format!("CLUSTER MEET 127.0.0.1 {port} {}", port + 2));
    }
    let knows = |node: &Server, text: &str| node.run::<String>("CLUSTER NODES").contains(text);
    eventually(async || knows(&standby, &first).then_some(())).await;
    standby.run::<()>(&format!("CLUSTER REPLICATE {first}"));
    let is_known = |node| knows(node, &format!("slave {first}"));
    eventually(async || nodes.iter().all(is_known).then_some(())).await;

    let store = connect(&nodes[0]).await;
    let id = session(&store, ON_FIRST, &nodes[0]).await;
    let (writer, reader) = open(&store, id, 1).await;
    writer.append(one("before", Next::More)).await.unwrap();
    let is_copied = || standby.keys("*:events:*").len() == 1;
    eventually(async || is_copied().then_some(())).await;

    nodes[0].process.kill();
    soon(writer.append(one("after", Next::End))).await.unwrap();
    assert_eq!(drain(reader).await, ["before", "after"]);
}

#[tokio::test]
async fn a_cluster_of_one_shard_is_followed_to_its_standby() {
    let options = "--cluster-enabled yes --cluster-port PORT+2 --repl-diskless-sync-delay 0";
    let [mut primary, standby] = [(); 2].map(|()| Server::start(options));
    let (first, port) = (primary.run::<String>("CLUSTER MYID"), standby.port);
    primary.run::<()>("CLUSTER ADDSLOTSRANGE 0 16383");
    primary.run::<()>(&format!("CLUSTER MEET 127.0.0.1 {port} {}", port + 2));
    eventually(async || {
        standby
            .try_run::<()>(&format!("CLUSTER REPLICATE {first}"))
            .ok()
    })
    .await;
    eventually(async || primary.try_run::<()>("SET written once EX 600").ok()).await;
    let lists_both = || primary.run::<Vec<Vec<redis::Value>>>("CLUSTER SLOTS")[0].len() == 4;
    eventually(async || {
        primary.run::<()>("SET written again EX 600");
        lists_both().then_some(())
    })
    .await;

    let store = connect(&primary).await;
    let id = session(&store, ON_FIRST, &primary).await;
    let is_copied = || standby.keys("*session:*").len() == 1;
    eventually(async || is_copied().then_some(())).await;
    primary.process.kill();
    standby.run::<()>("CLUSTER FAILOVER TAKEOVER");
    eventually(async || store.load_session(id).await.ok()).await;
}

#[tokio::test]
async fn a_session_whose_keys_are_on_the_move_is_unavailable_and_not_lost() {
    let nodes = cluster("").await;
    let [from, to, _] = &nodes;
    let store = connect(from).await;
    let id = session(&store, ON_FIRST, from).await;
    let (writer, reader) = open(&store, id, 1).await;
    writer.append(one("before", Next::More)).await.unwrap();

    let [from_id, to_id] = [from, to].map(|node| node.run::<String>("CLUSTER MYID"));
    to.run::<()>(&format!("CLUSTER SETSLOT {FIRST_SLOT} IMPORTING {from_id}"));
    from.run::<()>(&format!("CLUSTER SETSLOT {FIRST_SLOT} MIGRATING {to_id}"));
    let migrate = |key| from.run::<()>(&format!("MIGRATE 127.0.0.1 {} {key} 0 60000", to.port));
    let moving = async {
        migrate(format!("mcp:1:session:{{{id}}}:streams"));
        assert!(is_unavailable(store.load_session(id).await));
        let rest: Vec<String> = from.run(&format!("CLUSTER GETKEYSINSLOT {FIRST_SLOT} 100"));
        rest.into_iter().for_each(migrate);
        for node in [to, from] {
            node.run::<()>(&format!("CLUSTER SETSLOT {FIRST_SLOT} NODE {to_id}"));
        }
    };
    let (appended, ()) = tokio::join!(soon(writer.append(one("after", Next::End))), moving);
    appended.unwrap();
    assert_eq!(drain(reader).await, ["before", "after"]);
}

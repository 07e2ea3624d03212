use crate::server::{Server, cluster};
use mcp_layer::store::contract;
use mcp_layer_redis::RedisStore;

/// Each test gets a prefix of its own, and the two replicas start from the first and last node.
async fn keeps_the_contract(nodes: &[Server]) {
    let mut tests = 0;
    contract::run(async || {
        tests += 1;
        let connect = |node: &Server| {
            let builder = RedisStore::builder(node.url());
            builder.prefix(format!("test{tests}")).connect()
        };
        tokio::try_join!(connect(&nodes[0]), connect(&nodes[nodes.len() - 1])).unwrap()
    })
    .await;
    #[cfg(feature = "oauth")]
    {
        use crate::support::connect;
        let (here, there) = (
            connect(&nodes[0]).await,
            connect(&nodes[nodes.len() - 1]).await,
        );
        mcp_layer_oauth::store::contract::run(&here, &there).await;
        // The key is a stored format.
        let key = format!("mcp:1:grants:{{{}}}", "[0-9a-f]".repeat(32));
        let records = nodes.iter().map(|node| node.keys(&key).len());
        assert_eq!(records.sum::<usize>(), 3);
    }

    for node in nodes {
        let keys = node.keys("*");
        assert!(!keys.is_empty());
        for key in keys {
            let lifetime: i64 = node.run(&format!("PTTL {key}"));
            assert_ne!(lifetime, -1, "{key} never expires");
        }
    }
}

#[tokio::test]
async fn one_server_keeps_the_contract() {
    keeps_the_contract(&[Server::start("")]).await;
}

#[tokio::test]
async fn a_cluster_keeps_the_contract() {
    keeps_the_contract(&cluster("").await).await;
}

use crate::script::*;
use mcp_layer_client::{Changes, Client, Error, protocol::Change};
use serde_json::{Value, json};
use tokio::time::timeout;

fn readme() -> Change {
    Change::Resource("docs://readme".into())
}

fn notice(change: &Change) -> Value {
    notification(change.method(), json!({"uri": change.uri()}))
}

/// The changes that arrive before the stream falls silent.
async fn drain(changes: &mut Changes) -> Vec<Change> {
    let mut all = Vec::new();
    while let Ok(change) = timeout(ms(60_000), changes.next()).await {
        all.push(change.unwrap().unwrap());
    }
    all
}

async fn subscription(server: &mut Script, method: &str) {
    let request = server.post(method).await;
    assert_eq!(request.params()["uri"], "docs://readme");
    request.result(json!({}));
}

async fn open_standalone(server: &mut Script) -> Feed {
    let feed = server.get(None).await.stream();
    subscription(server, "resources/subscribe").await;
    feed
}

async fn acknowledge(server: &mut Script) -> (Value, Feed) {
    let request = server.post("subscriptions/listen").await;
    let mut agreed = json!({"toolsListChanged": true, "resourceSubscriptions": ["docs://readme"]});
    let params = json!({"notifications": agreed});
    agreed["promptsListChanged"] = true.into();
    assert_eq!(request.params()["notifications"], agreed);
    let (id, feed) = (request.id(), request.stream());
    let method = "notifications/subscriptions/acknowledged";
    feed.send(notification(method, params));
    (id, feed)
}

async fn listen(client: &Client) -> Changes {
    let wanted = [Change::Tools, Change::Prompts, readme()];
    let changes = client.listen(wanted).await.unwrap();
    assert_eq!(changes.accepted(), [Change::Tools, readme()]);
    changes
}

#[tokio::test(start_paused = true)]
async fn a_session_delivers_the_wanted_changes_and_collapses_repeats() {
    let (client, mut server) = session(|it| it).await;
    let (mut changes, feed) = tokio::join!(listen(&client), open_standalone(&mut server));
    let part = Change::Resource("docs://readme/intro".into());
    let other = Change::Resource("docs://readme2".into());
    for change in [
        &Change::Tools,
        &Change::Resources,
        &Change::Tools,
        &other,
        &part,
    ] {
        feed.send(notice(change));
    }
    server.assert_quiet().await;
    assert_eq!(drain(&mut changes).await, [Change::Tools, part]);
}

#[tokio::test(start_paused = true)]
async fn listeners_share_one_stream_and_the_last_unsubscribes() {
    let (client, mut server) = session(|it| it).await;
    let (mut first, feed) = tokio::join!(listen(&client), open_standalone(&mut server));
    let subscribed = subscription(&mut server, "resources/subscribe");
    let (mut second, ()) = tokio::join!(listen(&client), subscribed);
    feed.send(notice(&readme()));
    assert_eq!(drain(&mut first).await, [readme()]);
    assert_eq!(drain(&mut second).await, [readme()]);

    drop(first);
    server.assert_quiet().await;
    drop(second);
    let _third = tokio::join!(listen(&client), async {
        subscription(&mut server, "resources/unsubscribe").await;
        subscription(&mut server, "resources/subscribe").await;
    });
}

#[tokio::test(start_paused = true)]
async fn only_a_gap_in_the_standalone_stream_reports_everything() {
    let (client, mut server) = session(|it| it).await;
    let (mut changes, feed) = tokio::join!(listen(&client), open_standalone(&mut server));
    feed.prime("a", 10);
    drop(feed);
    let feed = server.get(Some("a")).await.stream();
    assert_eq!(drain(&mut changes).await, []);

    drop(feed);
    server.get(Some("a")).await.status(400);
    let _feed = server.get(None).await.stream();
    assert_eq!(drain(&mut changes).await.len(), 3);
}

#[tokio::test(start_paused = true)]
async fn listening_outlasts_its_session() {
    let (client, mut server) = session(|it| it).await;
    let (mut changes, _) = tokio::join!(listen(&client), open_standalone(&mut server));
    let (missed, feed) = tokio::join!(drain(&mut changes), async {
        server.get(None).await.status(404);
        server.initialize("s2").await;
        open_standalone(&mut server).await
    });
    assert_eq!(missed, [Change::Tools, Change::Prompts, readme()]);
    feed.send(notice(&Change::Tools));
    assert_eq!(drain(&mut changes).await, [Change::Tools]);
}

#[tokio::test(start_paused = true)]
async fn a_server_that_announces_nothing_refuses_a_listener() {
    let (client, mut server) = session(|it| it).await;
    let changes = spawn(async move { client.listen([Change::Tools]).await });
    server.get(None).await.status(405);
    let changes = changes.await.unwrap();
    assert!(matches!(changes, Err(Error::Http(error)) if error.status() == 405));

    let (client, mut server) = stateless(|it| it).await;
    let (changes, ()) = tokio::join!(client.listen([Change::Tools]), async {
        server.next().await.error(404, -32601, Value::Null);
    });
    assert!(matches!(changes, Err(Error::Protocol(_))));
}

#[tokio::test(start_paused = true)]
async fn a_stateless_subscription_is_renewed_until_the_server_ends_it() {
    let (client, mut server) = stateless(|it| it).await;
    let (mut changes, (_, feed)) = tokio::join!(listen(&client), acknowledge(&mut server));
    feed.send(notice(&readme()));
    assert_eq!(drain(&mut changes).await, [readme()]);

    feed.reset();
    let (missed, (id, feed)) = tokio::join!(drain(&mut changes), async {
        server.next().await.status(503);
        acknowledge(&mut server).await
    });
    assert_eq!(missed, [Change::Tools, readme()]);

    feed.send(response(&id, json!({})));
    assert!(changes.next().await.is_none());
    server.assert_quiet().await;
}

#[tokio::test(start_paused = true)]
async fn closing_the_client_ends_its_listeners() {
    let (client, mut server) = stateless(|it| it).await;
    let (mut changes, (_, feed)) = tokio::join!(listen(&client), acknowledge(&mut server));
    client.close().await.unwrap();
    assert!(changes.next().await.is_none());
    drop(changes);
    feed.dropped().await;
}

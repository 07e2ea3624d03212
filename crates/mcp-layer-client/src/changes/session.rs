//! Listening in a session: the standalone stream, and `resources/subscribe`.

use super::{Notices, listeners::Inbox, standalone::Reading};
use crate::{Client, Error, call::exchange, in_background, session::Session};
use futures_util::{StreamExt, stream};
use mcp_layer_protocol::{Change, ServerCapabilities, method};
use serde_json::json;
use std::sync::Arc;
use tokio::time::sleep;

pub(super) async fn listen(
    client: Client,
    session: Arc<Session>,
    wanted: Vec<Change>,
) -> Result<(Vec<Change>, Notices), Error> {
    let inbox = client.0.endpoint.listeners.add(wanted);
    let listener = Listener {
        client,
        session,
        inbox,
    };
    let reading = listener.subscribe().await?;
    let accepted = listener.accepted().cloned().collect();
    let notices = stream::try_unfold((listener, reading), |(mut listener, mut reading)| async {
        let change = listener.next(&mut reading).await?;
        Ok(Some((change, (listener, reading))))
    });
    Ok((accepted, notices.boxed()))
}

struct Listener {
    client: Client,
    session: Arc<Session>,
    inbox: Arc<Inbox>,
}

impl Listener {
    fn accepted(&self) -> impl Iterator<Item = &Change> {
        let capabilities = &self.session.server.capabilities;
        let wanted = self.inbox.wanted.iter();
        wanted.filter(|change| announces(capabilities, change))
    }

    async fn subscribe(&self) -> Result<Reading, Error> {
        let session = &self.session;
        let reading = session.standalone.open().await.inspect_err(|error| {
            if let Error::SessionExpired = error {
                session.link.end();
            }
        })?;
        let mut unsubscribing = session.unsubscribing.subscribe();
        let _ = unsubscribing.wait_for(|count| *count == 0).await;
        let uris: Vec<_> = self.accepted().filter_map(Change::uri).collect();
        for uri in uris {
            exchange(&session.link, method::SUBSCRIBE, [("uri", json!(uri))]).await?;
        }
        Ok(reading)
    }

    async fn next(&mut self, reading: &mut Reading) -> Result<Change, Error> {
        loop {
            let error = tokio::select! {
                biased;
                change = self.inbox.next() => return Ok(change),
                error = reading.failure() => error,
            };
            let Error::SessionExpired = error else {
                return Err(error);
            };
            *reading = self.renew().await?;
            self.inbox.offer_all();
        }
    }

    async fn renew(&mut self) -> Result<Reading, Error> {
        self.session.link.end();
        let mut backoff = self.session.link.settings().backoff.start();
        // A restart expires every session at once, so do not all come back at once.
        let mut delay = backoff.after_close();
        loop {
            sleep(delay).await;
            let attempt = async {
                self.session = self.client.session().await?;
                self.subscribe().await
            };
            match attempt.await {
                Ok(reading) => return Ok(reading),
                Err(error) => delay = backoff.after_failure(error)?,
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let listeners = &self.client.0.endpoint.listeners;
        listeners.remove(&self.inbox);
        if self.session.link.has_ended() {
            return;
        }
        let unwanted = self.accepted().filter(|change| !listeners.wants(change));
        let uris: Vec<_> = unwanted
            .filter_map(Change::uri)
            .map(|uri| json!(uri))
            .collect();
        if uris.is_empty() {
            return;
        }
        let guard = Unsubscribing::new(&self.session);
        in_background(async move {
            for uri in uris {
                exchange(&guard.0.link, method::UNSUBSCRIBE, [("uri", uri)]).await?;
            }
            Ok(())
        });
    }
}

struct Unsubscribing(Arc<Session>);

impl Unsubscribing {
    fn new(session: &Arc<Session>) -> Self {
        session.unsubscribing.send_modify(|count| *count += 1);
        Self(Arc::clone(session))
    }
}

impl Drop for Unsubscribing {
    fn drop(&mut self) {
        self.0.unsubscribing.send_modify(|count| *count -= 1);
    }
}

fn announces(server: &ServerCapabilities, change: &Change) -> bool {
    let resources = server.resources.as_ref();
    match change {
        Change::Tools => server.tools.as_ref().is_some_and(|it| it.list_changed),
        Change::Prompts => server.prompts.as_ref().is_some_and(|it| it.list_changed),
        Change::Resources => resources.is_some_and(|it| it.list_changed),
        Change::Resource(_) => resources.is_some_and(|it| it.subscribe),
        _ => false,
    }
}

//! Connections to Redis. A [`Link`] replaces itself, a [`Node`] has two, and [`Nodes`] knows which
//! node has which keys.

mod cluster;
mod dialer;
mod node;
mod nodes;
mod sentinel;
mod tls;

pub(crate) use self::{
    dialer::{Dialer, Urls},
    node::{Lane, Node, Slots, Subscriber},
    nodes::Nodes,
    tls::Certificates,
};

use self::dialer::{Connection, Place, Subscription};
use redis::{Cmd, RedisError, RedisResult, Value};
use std::{io, sync::Arc, time::Duration};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};
use tokio_util::task::AbortOnDropHandle;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
struct State {
    /// A suspect one stays in use until its successor is ready.
    connection: Option<Connection>,
    /// Why the latest dial failed, if it did.
    fault: Option<RedisError>,
}

/// A connection that replaces itself when it comes under suspicion.
struct Link {
    state: watch::Receiver<State>,
    _upkeep: AbortOnDropHandle<()>,
}

impl Link {
    fn start(dialer: Arc<Dialer>, place: Place, subscription: Option<Subscription>) -> Self {
        let (sender, state) = watch::channel(State::default());
        let upkeep = maintain(dialer, place, subscription, sender);
        Self {
            state,
            _upkeep: AbortOnDropHandle::new(tokio::spawn(upkeep)),
        }
    }

    /// Waits for the outcome of the first dial.
    async fn connection(&self) -> RedisResult<Connection> {
        let mut state = self.state.clone();
        let has_dialed = |state: &State| state.connection.is_some() || state.fault.is_some();
        let state = state.wait_for(has_dialed).await.map_err(io::Error::other)?;
        (state.connection.clone()).ok_or_else(|| state.fault.clone().unwrap_or_else(timed_out))
    }

    /// Commands are pipelined: none waits for the reply to another.
    async fn send(&self, command: &Cmd, time_limit: Duration) -> RedisResult<Value> {
        let mut used = None;
        let reply = within(time_limit, async {
            let Connection { mut wire, suspect } = self.connection().await?;
            used = Some(suspect);
            command.query_async(&mut wire).await
        });
        let error = match reply.await {
            Err(error) if calls_for_new_connection(&error) => error,
            reply => return reply,
        };
        used.inspect(|suspect| suspect.cancel());
        // A broken pipe says less than why no new connection can be made.
        let fault = self.state.borrow().fault.clone();
        Err(fault.filter(|_| error.code().is_none()).unwrap_or(error))
    }

    fn is_trusted(&self) -> bool {
        (self.state.borrow().connection.as_ref()).is_some_and(|it| !it.suspect.is_cancelled())
    }

    fn suspect(&self) {
        if let Some(connection) = &self.state.borrow().connection {
            connection.suspect.cancel();
        }
    }
}

async fn maintain(
    dialer: Arc<Dialer>,
    place: Place,
    subscription: Option<Subscription>,
    state: watch::Sender<State>,
) {
    let mut pause = FIRST_PAUSE;
    loop {
        match dialer.dial(&place, subscription.as_ref()).await {
            Ok(connection) => {
                let suspect = connection.suspect.clone();
                state.send_replace(State {
                    connection: Some(connection),
                    fault: None,
                });
                subscription.iter().for_each(|it| (it.on_subscribed)());
                pause = FIRST_PAUSE;
                tokio::join!(suspect.cancelled(), sleep(pause));
            }
            Err(error) => {
                let cause = dialer.describe(&error);
                tracing::debug!(cause, "cannot connect to Redis");
                state.send_modify(|state| state.fault = Some(error));
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(2 * pause);
            }
        }
    }
}

/// After a failover the same name may lead to another server.
fn calls_for_new_connection(error: &RedisError) -> bool {
    matches!(
        error.code(),
        None | Some("READONLY" | "MASTERDOWN" | "NOAUTH")
    )
}

fn timed_out() -> RedisError {
    io::Error::new(io::ErrorKind::TimedOut, "no answer came in time").into()
}

async fn within<T>(limit: Duration, work: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    (timeout(limit, work).await).unwrap_or_else(|_| Err(timed_out()))
}

//! The hub lists the sessions and tasks in which each replica holds something. When a replica dies,
//! the others go through its list. That ends its calls, wakes only those who wait for them, and
//! lets what nobody comes back for expire.

use crate::{
    backend::Backend,
    link::Lane,
    operation::{BATCH, Operation},
    replica::cause,
    scope::Scope,
};
use futures_util::future::join_all;
use mcp_layer::store::StoreError;
use parking_lot::Mutex;
use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};
use tokio::{
    sync::{Notify, watch},
    time::sleep,
};
use tokio_util::task::{TaskTracker, task_tracker::TaskTrackerToken};

/// The least time between two reports.
const REPORT_PAUSE: Duration = Duration::from_millis(50);
/// How many of a dead replica's holdings are taken at a time.
const CLEARING_BATCH: usize = 128;

pub(crate) struct Holdings {
    state: Mutex<State>,
    bell: Notify,
    unfinished: TaskTracker,
}

#[derive(Default)]
struct State {
    counts: HashMap<Scope, usize>,
    /// It holds only what exists, and new sessions and tasks need the hub that empties it.
    unreported: HashSet<Scope>,
    unfinished: Option<TaskTrackerToken>,
}

/// Keeps a session or task on the list until it is dropped.
pub(crate) struct Holding(Arc<Holdings>, Scope);

impl Holdings {
    pub(crate) fn new(unfinished: TaskTracker) -> Self {
        Self {
            state: Mutex::default(),
            bell: Notify::new(),
            unfinished,
        }
    }

    pub(crate) fn add(self: &Arc<Self>, scope: Scope) -> Holding {
        let mut state = self.state.lock();
        let count = state.counts.entry(scope).or_default();
        *count += 1;
        if *count == 1 {
            self.changed(&mut state, [scope]);
        }
        Holding(self.clone(), scope)
    }

    /// The hub has lost the list, or others have cleared it.
    pub(crate) fn report_all(&self) {
        let mut state = self.state.lock();
        let all: Vec<_> = state.counts.keys().copied().collect();
        self.changed(&mut state, all);
    }

    fn changed(&self, state: &mut State, scopes: impl IntoIterator<Item = Scope>) {
        state.unreported.extend(scopes);
        state.unfinished = Some(self.unfinished.token());
        self.bell.notify_one();
    }

    /// Reports for ever.
    pub(crate) async fn report(&self, backend: &Backend, replica: &str) {
        loop {
            self.bell.notified().await;
            let (changes, unfinished) = {
                let state = &mut *self.state.lock();
                let changes: Vec<_> = (std::mem::take(&mut state.unreported).into_iter())
                    .map(|scope| (scope, state.counts.contains_key(&scope)))
                    .collect();
                (changes, state.unfinished.take())
            };
            for batch in changes.chunks(BATCH) {
                let named = |wanted| {
                    let scopes = batch.iter().filter(|(_, is_held)| *is_held == wanted);
                    scopes.map(|(scope, _)| scope.to_string()).collect()
                };
                let report = hold(replica, named(true), named(false));
                if let Err(error) = backend.insist::<()>(report).await {
                    tracing::error!(cause = cause(&error), "cannot list this replica's streams");
                }
            }
            drop(unfinished);
            sleep(REPORT_PAUSE).await;
        }
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        let Self(holdings, scope) = &*self;
        let mut state = holdings.state.lock();
        let count = state.counts.entry(*scope).or_insert(1);
        *count -= 1;
        if *count == 0 {
            state.counts.remove(scope);
            holdings.changed(&mut state, [*scope]);
        }
    }
}

fn hold(replica: &str, added: Vec<String>, removed: Vec<String>) -> Operation {
    let hold = Scope::Hub.operation("hold").text(replica).text(added.len());
    hold.each(added).each(removed)
}

/// Clears the list of each dead replica that a heartbeat names. The next one names it again if
/// some of that fails.
pub(crate) async fn clear_the_dead(backend: &Backend, mut dead: watch::Receiver<Option<String>>) {
    while dead.changed().await.is_ok() {
        let Some(replica) = dead.borrow_and_update().clone() else {
            continue;
        };
        while clear_some(backend, &replica)
            .await
            .is_ok_and(|count| count > 0)
        {}
    }
}

async fn clear_some(backend: &Backend, replica: &str) -> Result<usize, StoreError> {
    let list = (Scope::Hub.operation("holdings").text(replica)).text(CLEARING_BATCH);
    let names: Vec<String> = backend.ask(list).await?;
    let checks = names.into_iter().map(async |name| {
        let Some(scope) = Scope::parse(&name) else {
            return Some(name);
        };
        let check = scope.operation("is_held_by").text(replica);
        let is_held = backend.ask(check.in_lane(Lane::Background)).await;
        matches!(is_held, Ok(false) | Err(StoreError::NotFound)).then_some(name)
    });
    let cleared: Vec<_> = join_all(checks).await.into_iter().flatten().collect();
    let count = cleared.len();
    let () = backend.ask(hold(replica, Vec::new(), cleared)).await?;
    Ok(count)
}

//! Once a second a replica says that it is alive, and learns what pub/sub may have failed to tell.

use crate::{
    operation::Scope,
    replica::{Replica, cause},
    wake::Token,
};
use mcp_layer::{SessionId, store::StoreError};
use parking_lot::Mutex;
use std::{collections::HashSet, time::Duration};
use tokio::time::sleep;

const INTERVAL: Duration = Duration::from_secs(1);
/// Each beat has Redis wake this replica. After this many that did not, pub/sub is taken for broken.
const UNHEARD_BEATS: u32 = 3;
const SESSIONS_PER_BEAT: usize = 4096;

/// Sessions used since the last beat. They only order the search for the longest idle, which
/// checks each candidate, so some may be left out.
#[derive(Default)]
pub(crate) struct UsedSessions(Mutex<HashSet<SessionId>>);

impl UsedSessions {
    pub(crate) fn add(&self, id: SessionId) {
        let mut used = self.0.lock();
        if used.len() < SESSIONS_PER_BEAT {
            used.insert(id);
        }
    }
}

pub(crate) async fn run(replica: &Replica) {
    let pulse = replica.token();
    let (mut is_cut_off, mut unheard) = (false, 0);
    loop {
        let beaten = beat(replica, &pulse).await;
        match (&beaten, is_cut_off) {
            (Err(error), false) => tracing::warn!(cause = cause(error), "Redis is unavailable"),
            (Ok(()), true) => tracing::info!("Redis is available again"),
            _ => {}
        }
        is_cut_off = beaten.is_err();
        sleep(INTERVAL).await;

        let was_heard = pulse.wait(Duration::ZERO).await;
        unheard = if was_heard || is_cut_off {
            0
        } else {
            unheard + 1
        };
        if unheard >= UNHEARD_BEATS {
            tracing::warn!("Redis answers, but its pub/sub messages do not arrive");
            replica.wake_link.suspect();
            replica.waiters.wake_all();
        }
    }
}

async fn beat(replica: &Replica, pulse: &Token) -> Result<(), StoreError> {
    let backend = &replica.backend;
    let used = std::mem::take(&mut *replica.used_sessions.0.lock());
    let beat = (Scope::Hub.operation("beat").text(&replica.name).text(pulse))
        .each(used.iter().map(SessionId::to_string));
    let (roster, head, digest): (Option<String>, u64, String) = backend.ask(beat).await?;

    let roster = roster.unwrap_or_default();
    let earlier = std::mem::replace(&mut *backend.roster.write(), roster.clone());
    if may_show_a_death(&earlier, &roster) {
        replica.waiters.wake_all();
    }
    if head != replica.feed.head() {
        replica.feed.wake();
    }
    if !replica.secrets.match_digest(&digest) {
        replica.secrets.exchange(backend).await?;
    }
    Ok(())
}

fn may_show_a_death(earlier: &str, roster: &str) -> bool {
    let mut known = earlier.split(' ').skip(1);
    !roster.is_empty() && (earlier.is_empty() || known.any(|name| !roster.contains(name)))
}

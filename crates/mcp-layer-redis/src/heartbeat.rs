//! Once a second a replica says that it is alive, and learns what pub/sub may have failed to tell.

use crate::{
    backend::Patience,
    replica::{Replica, cause},
    scope::Scope,
    wake::Token,
};
use mcp_layer::store::StoreError;
use std::time::Duration;
use tokio::{sync::watch, time::sleep};

pub(crate) const INTERVAL: Duration = Duration::from_secs(1);
/// After this many failures in a row, whatever their cause, the name may lead to a better server.
const FAILURES_BEFORE_REDIAL: u32 = 3;

/// `dead` is told of a replica that has died with holdings.
pub(crate) async fn run(replica: &Replica, dead: watch::Sender<Option<String>>) {
    let (pulse, nodes) = (replica.token(Scope::Hub), &replica.backend.nodes);
    let (mut failures, mut last_cause) = (0_u32, None);
    loop {
        match beat(replica, &pulse).await {
            Ok(dead_holder) => {
                dead.send_replace(dead_holder);
                nodes.all().iter().for_each(|node| node.expect_message());
                failures = 0;
                if last_cause.take().is_some() {
                    tracing::info!("Redis is available again");
                }
            }
            Err(error) => {
                let cause = cause(&error);
                if last_cause.as_ref() != Some(&cause) {
                    tracing::warn!(cause, "Redis is unavailable");
                }
                (failures, last_cause) = (failures + 1, Some(cause));
                if failures == FAILURES_BEFORE_REDIAL {
                    nodes.owner(Scope::Hub).iter().for_each(|hub| hub.redial());
                    failures = 0;
                }
            }
        }
        sleep(INTERVAL).await;
    }
}

async fn beat(replica: &Replica, pulse: &Token) -> Result<Option<String>, StoreError> {
    type Beat = (Option<String>, u64, String, u64, bool, Option<String>);

    let backend = &replica.backend;
    let beat = Scope::Hub.operation("beat").text(&replica.name).text(pulse);
    let (roster, head, digest, time, was_missing, dead_holder): Beat =
        backend.run(beat, Patience::None).await?;
    let roster = roster.unwrap_or_default();
    let earlier = std::mem::replace(&mut *backend.roster.write(), roster.clone());
    if may_show_a_death(&earlier, &roster) {
        replica.waiters.wake_those_awaiting_the_dead(&roster);
    }
    replica.activity.set_time(time);
    if was_missing {
        replica.holdings.report_all();
    }
    if head != replica.feed.head() {
        replica.feed.wake();
    }
    if !replica.secrets.match_digest(&digest) {
        replica.secrets.exchange(backend).await?;
    }
    Ok(dead_holder)
}

fn may_show_a_death(earlier: &str, roster: &str) -> bool {
    let mut known = earlier.split(' ').skip(1);
    !roster.is_empty() && (earlier.is_empty() || known.any(|name| !roster.contains(name)))
}

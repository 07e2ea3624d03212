//! Which session makes room for a new one.

use super::session::SessionCell;
use crate::{SessionId, account::Owner};
use std::{cmp::Reverse, collections::HashMap, sync::Arc};
use tokio::time::Instant;

/// Sessions that were idle at the last look, and since when. The next to go is last.
///
/// One look over all sessions serves many evictions, so a flood of `initialize` stays cheap.
#[derive(Default)]
pub(super) struct IdleSessions(HashMap<Option<Owner>, Vec<(Instant, SessionId)>>);

impl IdleSessions {
    /// The next candidate among the sessions of `owner`, or of everybody.
    pub(super) fn pop(&mut self, owner: Option<Owner>) -> Option<(Instant, SessionId)> {
        self.0.get_mut(&owner)?.pop()
    }

    /// Finds new candidates: first those whose owner is over its share, and then the longest idle.
    pub(super) fn refill(
        &mut self,
        owner: Option<Owner>,
        sessions: impl Iterator<Item = (SessionId, Arc<SessionCell>)>,
        is_over_share: impl Fn(Owner) -> bool,
    ) {
        let mut idle: Vec<_> = sessions
            .filter(|(_, session)| owner.is_none() || session.owner() == owner)
            .filter_map(|(id, session)| {
                Some((
                    session.owner().is_some_and(&is_over_share),
                    session.idle_since()?,
                    id,
                ))
            })
            .collect();
        idle.sort_unstable_by_key(|&(is_over_share, since, _)| (is_over_share, Reverse(since)));
        self.0.insert(
            owner,
            idle.into_iter().map(|(_, since, id)| (since, id)).collect(),
        );
    }

    /// Forgets the lists of single owners, who come and go.
    pub(super) fn forget_owners(&mut self) {
        self.0.retain(|owner, _| owner.is_none());
    }
}

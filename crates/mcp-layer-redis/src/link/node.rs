//! One server, with a link for commands and a link for pub/sub.

use super::{
    Dialer, Link,
    dialer::{Place, Subscription},
};
use crate::scope::Scope;
use parking_lot::RwLock;
use redis::{Cmd, RedisResult, Value, cluster_routing::Slot};
use std::{
    collections::HashSet,
    io,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};
use tokio::{
    runtime::Handle,
    sync::{Semaphore, oneshot},
};

/// A request or a heartbeat finds at most this many commands of the background ahead of it.
const BACKGROUND_COMMANDS: usize = 32;
/// Each heartbeat is published. After this many that did not arrive, pub/sub is taken for broken.
const UNHEARD_BEATS: u32 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    /// Someone is waiting for it.
    Front,
    /// Thousands of these can fall due at once, so they wait their turn.
    Background,
}

/// Takes what a node's pub/sub brings. In a cluster every node brings every message.
pub(crate) trait Subscriber: Send + Sync {
    fn channels(&self) -> Vec<String>;

    fn receive(&self, from: &Slots, channel: &[u8], message: &[u8]);

    /// Messages about these slots may have been lost.
    fn missed(&self, slots: &Slots);
}

/// A node's hash slots. `None` outside a cluster, where it has every key.
#[derive(Default)]
pub(crate) struct Slots(RwLock<Option<HashSet<Slot>>>);

impl Slots {
    pub(crate) fn contain(&self, scope: Scope) -> bool {
        (self.0.read().as_ref()).is_none_or(|slots| slots.contains(&Slot::for_key(scope.tag())))
    }

    /// Says whether they changed.
    pub(super) fn set(&self, slots: HashSet<Slot>) -> bool {
        let mut known = self.0.write();
        let has_changed = known.as_ref() != Some(&slots);
        *known = Some(slots);
        has_changed
    }
}

pub(crate) struct Node {
    pub(super) place: Place,
    pub(super) slots: Arc<Slots>,
    pub(super) commands: Link,
    /// Apart from the commands, since Redis cuts off a subscriber that has large replies waiting.
    pub(super) messages: OnceLock<Link>,
    unheard_beats: Arc<AtomicU32>,
    background: Semaphore,
    is_troubled: AtomicBool,
    /// It has failed a command since its cluster was last asked for its slots.
    pub(super) is_doubted: AtomicBool,
    runtime: Handle,
}

impl Node {
    pub(super) fn new(dialer: &Arc<Dialer>, place: Place) -> Arc<Self> {
        Arc::new(Self {
            commands: Link::start(dialer.clone(), place.clone(), None),
            place,
            slots: Arc::default(),
            messages: OnceLock::new(),
            unheard_beats: Arc::default(),
            background: Semaphore::new(BACKGROUND_COMMANDS),
            is_troubled: AtomicBool::new(false),
            is_doubted: AtomicBool::new(false),
            runtime: Handle::current(),
        })
    }

    pub(super) fn subscribe(
        &self,
        dialer: &Arc<Dialer>,
        subscriber: &Arc<dyn Subscriber>,
    ) -> &Link {
        self.messages.get_or_init(|| {
            let hearing = (subscriber.clone(), self.slots.clone());
            let (missing, unheard_beats) = (hearing.clone(), self.unheard_beats.clone());
            let subscription = Subscription {
                channels: subscriber.channels(),
                on_message: Arc::new(move |channel, message| {
                    unheard_beats.store(0, Relaxed);
                    hearing.0.receive(&hearing.1, channel, message);
                }),
                on_subscribed: Box::new(move || missing.0.missed(&missing.1)),
            };
            Link::start(dialer.clone(), self.place.clone(), Some(subscription))
        })
    }

    /// The command runs in a task of its own. A caller that is not being polled, such as a stalled
    /// response, would otherwise keep a place in a queue from everyone else.
    pub(crate) async fn send(
        self: Arc<Self>,
        command: Cmd,
        lane: Lane,
        time_limit: Duration,
    ) -> RedisResult<Value> {
        let (mut sender, reply) = oneshot::channel();
        self.runtime.clone().spawn(async move {
            let _turn = match lane {
                Lane::Front => None,
                Lane::Background => tokio::select! {
                    turn = self.background.acquire() => Some(turn),
                    () = sender.closed() => return,
                },
            };
            let reply = self.commands.send(&command, time_limit).await;
            sender.send(reply).ok();
        });
        reply.await.map_err(io::Error::other)?
    }

    /// Whether it has failed a command since it last stored something new.
    pub(crate) fn is_troubled(&self) -> bool {
        self.is_troubled.load(Relaxed)
    }

    pub(crate) fn set_troubled(&self, is_troubled: bool) {
        self.is_troubled.store(is_troubled, Relaxed);
    }

    pub(crate) fn redial(&self) {
        self.commands.suspect();
        self.messages.get().into_iter().for_each(Link::suspect);
    }

    /// A heartbeat has been published.
    pub(crate) fn expect_message(&self) {
        if let Some(link) = self.messages.get().filter(|link| link.is_trusted())
            && self.unheard_beats.fetch_add(1, Relaxed) >= UNHEARD_BEATS
        {
            tracing::warn!("Redis answers, but pub/sub messages do not arrive");
            self.unheard_beats.store(0, Relaxed);
            link.suspect();
        }
    }
}

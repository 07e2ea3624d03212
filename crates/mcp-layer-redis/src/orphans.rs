//! If Redis loses the write that ended a call or task, it names a writer that is gone from a replica
//! that lives. No heartbeat shows that, so a script asks the replica while someone is waiting.

use crate::{replica::Replica, scope::Scope, wake::token_text};
use tokio::sync::mpsc;

/// Questions past this are dropped, and asked again later.
const MAX_WAITING: usize = 1024;

/// A writer's number, and then its task, or its session and stream.
pub(crate) struct Orphan {
    pub(crate) number: u64,
    pub(crate) scope: Scope,
    stream: Option<String>,
}

impl Orphan {
    pub(crate) fn parse(message: &str) -> Option<Self> {
        let mut words = message.split(' ');
        let (number, id, stream) = (words.next()?, words.next()?, words.next());
        Some(Self {
            number: number.parse().ok()?,
            scope: match stream {
                Some(_) => Scope::Session(id.parse().ok()?),
                None => Scope::Task(id.parse().ok()?),
            },
            stream: stream.map(String::from),
        })
    }
}

pub(crate) fn channel() -> (mpsc::Sender<Orphan>, mpsc::Receiver<Orphan>) {
    mpsc::channel(MAX_WAITING)
}

/// Does what dropping the writer would have done. If it ended well, that is nothing.
pub(crate) async fn release(replica: &Replica, mut orphans: mpsc::Receiver<Orphan>) {
    while let Some(orphan) = orphans.recv().await {
        let release = (orphan.scope.operation("release").each(orphan.stream))
            .text(token_text(&replica.name, orphan.number))
            .flag(true);
        replica.backend.ask::<()>(release).await.ok();
    }
}

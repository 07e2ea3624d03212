use crate::{
    RedisStore,
    operation::{Program, activity_step, unreadable},
    scope::Scope,
};
use bytes::Bytes;
use mcp_layer::{
    Level, SessionId,
    store::{Limit, Room, Session, SessionStore, SessionUpdate, StoreError, async_trait},
};
use serde_json::{Value, json};

/// How many sessions are looked at to find an idle one, before a new one is refused.
const CANDIDATES: usize = 32;

fn level_name(level: Level) -> String {
    json!(level).as_str().unwrap_or_default().to_owned()
}

/// A session's version, client, log level and owner.
type Record = (String, Bytes, String, Option<String>);

fn decode((version, client, level, owner): Record) -> Result<Session, StoreError> {
    let version = version
        .parse()
        .map_err(|_| unreadable("protocol version"))?;
    let mut session = Session::new(version, client);
    session.owner = owner;
    session.log_level =
        serde_json::from_value(Value::String(level)).map_err(|_| unreadable("log level"))?;
    Ok(session)
}

impl RedisStore {
    /// Reads a session with one plain command. It gives `None` if only the script can tell: the
    /// session may be gone or short of room, or its activity is due to be written.
    async fn glance(&self, id: SessionId) -> Result<Option<(Session, Room)>, StoreError> {
        let fields = [
            "version",
            "client",
            "log_level",
            "owner",
            "active",
            "running",
        ];
        let (backend, activity) = (&self.replica.backend, &self.replica.activity);
        let read = Scope::Session(id).run(Program::ReadFields).each(fields);
        let Ok((version, client, level, owner, active, calls)) =
            redis::from_redis_value(backend.ask(read).await?)
        else {
            return Ok(None);
        };
        let (limits, calls): (_, usize) = (backend.limits(), calls);
        let is_fresh = (activity.age_of(active)).is_some_and(|age| age < activity_step(&limits));
        // The count may be out of date, if a replica has died or is of the first release.
        if !is_fresh || calls > limits.max_calls_per_session / 2 {
            return Ok(None);
        }
        activity.add(id);
        let room = Room::Calls(limits.max_calls_per_session - calls);
        Ok(Some((decode((version, client, level, owner))?, room)))
    }

    async fn load(&self, id: SessionId) -> Result<(Session, Room), StoreError> {
        let backend = &self.replica.backend;
        let load = Scope::Session(id).operation("load");
        let (record, calls, is_backed_up): (Record, usize, bool) = backend.ask(load).await?;
        self.replica.activity.add(id);
        let room = if is_backed_up {
            Room::Full(Limit::SessionBytes)
        } else {
            Room::Calls(backend.limits().max_calls_per_session.saturating_sub(calls))
        };
        Ok((decode(record)?, room))
    }

    /// Counts a session towards `max_sessions`, and gives the latest broadcast's position.
    ///
    /// The count and the sessions are in different hash slots, so making room takes several steps.
    async fn admit_session(&self, id: SessionId) -> Result<u64, StoreError> {
        let backend = &self.replica.backend;
        let mut verdict = Vec::new();
        for _ in 0..=CANDIDATES {
            let admit = Scope::Hub
                .operation("admit_session")
                .needing_room()
                .text(id)
                .each(verdict);
            let (since, candidate) = match backend.ask::<(u64, Option<String>)>(admit).await? {
                (head, None) => return Ok(head),
                (since, Some(candidate)) => (since, candidate),
            };
            let session = candidate.parse().map_err(|_| unreadable("session id"))?;
            let evict = Scope::Session(session).operation("evict").text(since);
            verdict = match backend.ask(evict).await {
                Ok(active) => vec![candidate, active],
                Err(StoreError::NotFound) => vec![candidate],
                Err(error) => return Err(error),
            };
        }
        Err(StoreError::Full(Limit::Sessions))
    }
}

#[async_trait]
impl SessionStore for RedisStore {
    async fn create_session(&self, id: SessionId, session: Session) -> Result<(), StoreError> {
        let heard = self.admit_session(id).await?;
        let create = (Scope::Session(id).operation("create").needing_room())
            .text(session.version)
            .bytes(session.client)
            .bytes(level_name(session.log_level))
            .text(heard)
            .each(session.owner);
        self.replica.backend.ask(create).await
    }

    async fn load_session(&self, id: SessionId) -> Result<Session, StoreError> {
        Ok(self.load(id).await?.0)
    }

    async fn load_session_with_room(&self, id: SessionId) -> Result<(Session, Room), StoreError> {
        let node = self.replica.backend.nodes.owner(Scope::Session(id));
        // A handler must not start before Redis has shown that it stores things again.
        if !node.is_ok_and(|node| !node.is_troubled()) {
            return Ok((self.load(id).await?.0, Room::Unknown));
        }
        match self.glance(id).await? {
            Some(found) => Ok(found),
            None => self.load(id).await,
        }
    }

    async fn update_session(&self, id: SessionId, update: SessionUpdate) -> Result<(), StoreError> {
        let (backend, session) = (&self.replica.backend, Scope::Session(id));
        let update = match update {
            SessionUpdate::LogLevel(level) => {
                session.operation("set_log_level").bytes(level_name(level))
            }
            SessionUpdate::Subscribe(uri) => {
                let since: u64 = backend.ask(Scope::Hub.operation("head")).await?;
                session
                    .operation("subscribe")
                    .needing_room()
                    .bytes(uri)
                    .text(since)
            }
            SessionUpdate::Unsubscribe(uri) => session.operation("unsubscribe").bytes(uri),
        };
        backend.ask(update).await
    }

    async fn claim_session(&self, id: SessionId, owner: &str) -> Result<bool, StoreError> {
        let claim = Scope::Session(id).operation("claim_session").text(owner);
        self.replica.backend.ask(claim).await
    }

    async fn subscriptions(&self, id: SessionId) -> Result<Vec<String>, StoreError> {
        let list = Scope::Session(id).operation("subscriptions");
        self.replica.backend.ask(list).await
    }

    async fn delete_session(&self, id: SessionId) -> Result<(), StoreError> {
        let backend = &self.replica.backend;
        let () = backend.ask(Scope::Session(id).operation("delete")).await?;
        // If this fails, the search for an idle session finds the entry to be stale.
        let forget = Scope::Hub.operation("forget_session").text(id);
        backend.ask::<()>(forget).await.ok();
        Ok(())
    }
}

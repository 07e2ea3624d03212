//! `subscriptions/listen`: the stream on which a stateless client hears of changes.

use super::{COMPLETE, answer_now, encode, task};
use crate::{
    ProtocolError,
    message::{self, Reply, Request},
    protocol::{Change, JsonObject, RequestId, SubscriptionFilter, meta, method},
    server::{Listener, Load, Server},
    store::{Limit, StoreError, TaskWatch},
    telemetry::Observation,
    transport::{Exchange, Refusal, sse},
    util::json,
};
use axum::response::Response;
use bytes::Bytes;
use futures_util::{
    StreamExt,
    stream::{self, SelectAll},
};
use http::StatusCode;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::json;
use std::{
    collections::HashSet,
    sync::{Arc, atomic::Ordering::Relaxed},
};
use tokio::sync::Notify;

/// What one subscription costs beyond its URI or id.
const SUBSCRIPTION_OVERHEAD: usize = 128;

/// A listener's place, until it is dropped.
struct Registration {
    server: Arc<Server>,
    listener: Arc<Listener>,
    number: u64,
    bytes: usize,
}

impl Registration {
    fn new(
        server: &Arc<Server>,
        filter: &SubscriptionFilter,
        id_length: usize,
    ) -> Result<Self, Refusal> {
        let Server {
            listeners,
            settings,
            ..
        } = &**server;
        let names = filter.resource_subscriptions.iter().chain(&filter.task_ids);
        let bytes = id_length
            + names
                .map(|name| name.len() + SUBSCRIPTION_OVERHEAD)
                .sum::<usize>();
        let mut load = listeners.load.lock();
        if load.listeners >= settings.max_listeners {
            return Err(Refusal::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "too many clients are listening (McpLayer::max_listeners)",
            ));
        }
        if bytes > SUBSCRIPTION_OVERHEAD
            && load.bytes + bytes > settings.limits.max_retained_bytes / 4
        {
            return Err(StoreError::Full(Limit::RetainedBytes).into());
        }
        *load = Load {
            listeners: load.listeners + 1,
            bytes: load.bytes + bytes,
        };
        drop(load);

        let lists = server
            .registry
            .lists()
            .filter(|change| filter.matches(change));
        let wanted = lists
            .chain(
                filter
                    .resource_subscriptions
                    .iter()
                    .cloned()
                    .map(Change::Resource),
            )
            .collect();
        let listener = Arc::new(Listener {
            wanted,
            waiting: Mutex::default(),
            wake: Notify::new(),
        });
        let number = listeners.numbers.fetch_add(1, Relaxed);
        listeners.by_number.insert(number, listener.clone());
        Ok(Self {
            server: server.clone(),
            listener,
            number,
            bytes,
        })
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.server.listeners.by_number.remove(&self.number);
        let mut load = self.server.listeners.load.lock();
        *load = Load {
            listeners: load.listeners - 1,
            bytes: load.bytes - self.bytes,
        };
    }
}

struct Subscription {
    registration: Registration,
    tasks: SelectAll<TaskWatch>,
    id: RequestId,
    observation: Observation,
}

pub(super) async fn listen(
    exchange: Exchange,
    request: Request,
    follows_tasks: bool,
    mut observation: Observation,
) -> Result<Response, Refusal> {
    #[derive(Deserialize)]
    struct Listen {
        notifications: SubscriptionFilter,
    }

    let mut filter = match request.params.typed() {
        Ok(Listen { notifications }) => notifications,
        Err(error) => return Ok(answer_now(&exchange, &request.id, Err(error), observation)),
    };
    let admitted = async {
        let tasks = narrow(&exchange, &mut filter, follows_tasks).await?;
        Ok::<_, Refusal>((
            tasks,
            Registration::new(
                &exchange.server,
                &filter,
                request.id.as_str().map_or(0, str::len),
            )?,
        ))
    };
    let (tasks, registration) = admitted
        .await
        .inspect_err(|refusal| observation.fail(refusal.error()))?;

    let subscription = Subscription {
        registration,
        tasks,
        id: request.id,
        observation,
    };
    let acknowledgement = message::notification(
        method::LISTEN_ACKNOWLEDGED,
        &json!({ "notifications": filter, "_meta": subscription.meta() }),
    );
    let frames = stream::unfold(Some(subscription), async |subscription| {
        Some(subscription?.next().await)
    });
    let time_left = exchange.caller.and_then(|caller| caller.time_left());
    Ok(sse::Connection::new(
        exchange.server,
        Some(sse::frames(&[acknowledgement])),
        frames,
    )
    .for_at_most(time_left)
    .into_response())
}

/// Cuts the filter down to what exists for this caller, and starts to follow its tasks.
async fn narrow(
    exchange: &Exchange,
    filter: &mut SubscriptionFilter,
    follows_tasks: bool,
) -> Result<SelectAll<TaskWatch>, Refusal> {
    let Server {
        registry,
        settings,
        store,
        ..
    } = &*exchange.server;
    exchange.refuse_if_draining()?;
    if !exchange.accept.sse {
        return Err(Refusal::not_acceptable("text/event-stream"));
    }
    if !(follows_tasks || filter.task_ids.is_empty()) {
        return Err(ProtocolError::needs_tasks().into());
    }
    for names in [&mut filter.resource_subscriptions, &mut filter.task_ids] {
        let mut seen = HashSet::new();
        names.retain(|name| seen.insert(name.clone()));
    }
    if filter.resource_subscriptions.len() + filter.task_ids.len()
        > settings.limits.max_subscriptions
    {
        return Err(ProtocolError::invalid_params(Limit::Subscriptions.to_string()).into());
    }

    filter.tools_list_changed &= registry.has_tools();
    filter.prompts_list_changed &= registry.has_prompts();
    filter.resources_list_changed &= registry.has_resources();
    let mut scopes = Vec::new();
    filter.resource_subscriptions.retain(|uri| {
        registry
            .resource_scopes(uri, exchange.caller.as_ref())
            .map(|needed| scopes.extend(needed))
            .is_ok()
    });
    exchange.require_scopes(&scopes)?;

    let mut tasks = SelectAll::new();
    for name in std::mem::take(&mut filter.task_ids) {
        match async { store.watch_task(task::load(exchange, &name).await?.0).await }.await {
            Ok(watch) => {
                tasks.push(watch);
                filter.task_ids.push(name);
            }
            Err(StoreError::NotFound) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(tasks)
}

impl Subscription {
    fn meta(&self) -> JsonObject {
        JsonObject::from_iter([(meta::SUBSCRIPTION_ID.into(), json::to_value(&self.id))])
    }

    /// The next frames, and the subscription unless they are its last.
    async fn next(mut self) -> (Bytes, Option<Self>) {
        let Registration {
            server, listener, ..
        } = &self.registration;
        let messages = loop {
            let waiting = std::mem::take(&mut *listener.waiting.lock());
            if !waiting.is_empty() {
                let id = json::to_bytes(&self.id);
                break waiting
                    .iter()
                    .map(|start| [start, &id[..], b"}}}"].concat().into())
                    .collect();
            }
            if server.lifecycle.draining.is_cancelled()
                || (listener.wanted.is_empty() && self.tasks.is_empty())
            {
                let mut reply = Reply::default();
                reply.meta = Some(self.meta());
                self.observation.finish_as("ok");
                return (
                    sse::frames(&[encode(server, &self.id, COMPLETE, Ok(reply)).1]),
                    None,
                );
            }
            tokio::select! {
                () = listener.wake.notified() => {}
                () = server.lifecycle.draining.cancelled() => {}
                task = self.tasks.next(), if !self.tasks.is_empty() => {
                    let Some(task) = task else { continue };
                    let mut params = json::to_value(&task);
                    params["_meta"] = self.meta().into();
                    break vec![message::notification(method::TASK_STATUS, &params)];
                }
            }
        };
        (sse::frames(&messages), Some(self))
    }
}

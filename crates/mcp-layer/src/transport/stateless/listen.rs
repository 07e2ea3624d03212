//! `subscriptions/listen`: the stream on which a stateless client hears of changes.

use super::{COMPLETE, answer_now, encode, task};
use crate::{
    ProtocolError, TaskId,
    account::{Charge, Owner},
    auth::Needs,
    message::{self, Reply, Request},
    protocol::{
        Change, JsonObject, RequestId, SubscriptionFilter, Task, meta, method, uri::normalize,
    },
    routing::{Offer, topic},
    server::{Listener, Server},
    store::{Limit, Store, StoreError},
    telemetry::Observation,
    transport::{
        Exchange, Refusal,
        limits::Ceiling,
        sse::{self, LiveStream},
    },
    util::json,
};
use axum::response::Response;
use bytes::Bytes;
use futures_util::{
    StreamExt,
    stream::{self, BoxStream, SelectAll},
};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::{collections::HashSet, pin::Pin, sync::Arc};
use tokio_util::sync::WaitForCancellationFutureOwned;

/// What one subscription costs beyond its URI or id.
const SUBSCRIPTION_OVERHEAD: usize = 192;

enum TaskNews {
    Changed(Box<Task>),
    Adoptable(TaskId),
}

type Watch = BoxStream<'static, TaskNews>;

struct Subscription {
    /// The request, if it may come to adopt a task.
    adopter: Option<Box<Exchange>>,
    server: Arc<Server>,
    payer: Option<Owner>,
    listener: Listener,
    /// Made once, since every listener of the process would queue on the token for each change.
    draining: Pin<Box<WaitForCancellationFutureOwned>>,
    tasks: SelectAll<Watch>,
    id: RequestId,
    observation: Observation,
    _charges: [Charge; 2],
}

#[derive(Serialize)]
struct TaskNotice {
    #[serde(flatten)]
    task: Task,
    _meta: JsonObject,
}

/// The changes that the filter asks for, each also as the topic of the client's tenant.
fn wanted(offer: &Offer, filter: &SubscriptionFilter) -> Vec<Change> {
    let lists = offer.lists().filter(|list| filter.matches(list));
    let uris = filter.resource_subscriptions.iter().cloned();
    let changes = lists.chain(uris.map(Change::Resource));
    let with_topic = |change| {
        let topic = offer.tenant().map(|tenant| topic::of(tenant, &change));
        [change].into_iter().chain(topic.map(Change::Resource))
    };
    changes.flat_map(with_topic).collect()
}

fn charge(
    exchange: &Exchange,
    changes: &[Change],
    tasks: &[String],
) -> Result<[Charge; 2], Refusal> {
    let names = (changes.iter().filter_map(Change::uri)).chain(tasks.iter().map(String::as_str));
    let cost = |name: &str| {
        let normal = Some(normalize(name)).filter(|normal| normal != name);
        name.len() + normal.map_or(0, |normal| normal.len()) + SUBSCRIPTION_OVERHEAD
    };
    let bytes = names.map(cost).sum();
    Ok([
        Ceiling::LISTENERS.charge(&exchange.server, exchange.payer, 1)?,
        Ceiling::SUBSCRIPTION_BYTES.charge(&exchange.server, exchange.payer, bytes)?,
    ])
}

pub(super) async fn listen(
    exchange: &Exchange,
    offer: Offer,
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
        Err(error) => return Ok(answer_now(exchange, &request.id, Err(error), observation)),
    };
    let admitted = async {
        let tasks = narrow(exchange, &offer, &mut filter, follows_tasks).await?;
        let changes = wanted(&offer, &filter);
        let charges = charge(exchange, &changes, &filter.task_ids)?;
        Ok::<_, Refusal>((tasks, changes, charges))
    };
    let (tasks, changes, charges) = admitted
        .await
        .inspect_err(|refusal| observation.fail(refusal.error()))?;

    let server = &exchange.server;
    let may_adopt = !tasks.is_empty() && server.store.journals().is_some();
    let subscription = Subscription {
        adopter: may_adopt.then(|| exchange.for_adoption().into()),
        server: server.clone(),
        payer: exchange.payer,
        listener: server.listeners.add(changes.into_iter()),
        draining: Box::pin(server.lifecycle.draining.clone().cancelled_owned()),
        tasks,
        id: request.id,
        observation,
        _charges: charges,
    };
    let acknowledgement = message::notification(
        method::LISTEN_ACKNOWLEDGED,
        &json!({ "notifications": filter, "_meta": subscription.meta() }),
    );
    let later = stream::unfold(Some(subscription), async |subscription| {
        Some(subscription?.next().await)
    });
    let events =
        (stream::iter([acknowledgement]).chain(later)).map(|message| [sse::event(None, &message)]);
    let time_left = exchange
        .caller
        .as_ref()
        .and_then(|caller| caller.time_left());
    Ok(LiveStream::new(exchange)
        .for_at_most(time_left)
        .respond(events))
}

/// Cuts the filter down to what exists for this caller, and starts to follow its tasks.
async fn narrow(
    exchange: &Exchange,
    offer: &Offer,
    filter: &mut SubscriptionFilter,
    follows_tasks: bool,
) -> Result<SelectAll<Watch>, Refusal> {
    let Server {
        settings, store, ..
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

    if !settings.change_notices {
        let task_ids = std::mem::take(&mut filter.task_ids);
        *filter = SubscriptionFilter::default();
        filter.task_ids = task_ids;
    }
    let offers = |list| offer.lists().any(|offered| offered == list);
    filter.tools_list_changed &= offers(Change::Tools);
    filter.prompts_list_changed &= offers(Change::Prompts);
    filter.resources_list_changed &= offers(Change::Resources);
    let mut needs = Needs::default();
    filter.resource_subscriptions.retain(|uri| {
        offer
            .resource_needs(uri, exchange.caller.as_ref())
            .map(|more| needs.add(&more))
            .is_ok()
    });
    exchange.require(&needs)?;

    let mut tasks = SelectAll::new();
    for name in std::mem::take(&mut filter.task_ids) {
        let loaded = task::load(exchange, offer.tenant(), &name).await;
        if let Ok((id, record)) = &loaded
            && record.is_adoptable
        {
            task::adopt(exchange, *id).await?;
        }
        match async { watch(&**store, loaded?.0).await }.await {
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

async fn watch(store: &dyn Store, id: TaskId) -> Result<Watch, StoreError> {
    let changed = |task| TaskNews::Changed(Box::new(task));
    let Some(journals) = store.journals() else {
        return Ok(store.watch_task(id).await?.map(changed).boxed());
    };
    let mut last = None;
    let news = journals
        .watch_task_record(id)
        .await?
        .flat_map(move |record| {
            let is_new = last.as_ref() != Some(&record.task);
            last = (!record.task.status.is_terminal()).then(|| record.task.clone());
            let adoptable = record.is_adoptable.then_some(TaskNews::Adoptable(id));
            stream::iter(
                is_new
                    .then(|| changed(record.task))
                    .into_iter()
                    .chain(adoptable),
            )
        });
    Ok(news.boxed())
}

impl Subscription {
    fn meta(&self) -> JsonObject {
        JsonObject::from_iter([(meta::SUBSCRIPTION_ID.into(), json::to_value(&self.id))])
    }

    fn refuse(mut self, refusal: &Refusal) -> (Bytes, Option<Self>) {
        self.observation.fail(refusal.error());
        (message::error(Some(&self.id), refusal.error()), None)
    }

    /// The next message, and the subscription unless that is its last.
    async fn next(mut self) -> (Bytes, Option<Self>) {
        let draining = &self.server.lifecycle.draining;
        let message = loop {
            if let Some(notice) = self.listener.take(&self.id) {
                break notice.into();
            }
            if draining.is_cancelled() || (self.listener.wants_nothing() && self.tasks.is_empty()) {
                let mut reply = Reply::default();
                reply.meta = Some(self.meta());
                self.observation.finish_as("ok");
                return (encode(&self.server, &self.id, COMPLETE, Ok(reply)).1, None);
            }
            tokio::select! {
                () = self.listener.changed() => {}
                () = &mut self.draining => {}
                news = self.tasks.next(), if !self.tasks.is_empty() => match (news, &self.adopter) {
                    (Some(TaskNews::Changed(task)), _) => {
                        let params = TaskNotice { task: *task, _meta: self.meta() };
                        break message::notification(method::TASK_STATUS, &params);
                    }
                    (Some(TaskNews::Adoptable(id)), Some(adopter)) => {
                        if let Err(refusal) = task::adopt(adopter, id).await {
                            return self.refuse(&refusal);
                        }
                    }
                    _ => {}
                },
            }
        };
        if let Err(refusal) = Ceiling::check_response(&self.server, self.payer, message.len()) {
            return self.refuse(&refusal);
        }
        (message, Some(self))
    }
}

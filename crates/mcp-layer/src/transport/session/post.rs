//! What a POST's messages do in a session, or with sessions turned off.

use super::{
    Cursor, EventId, Polling, declared_version,
    initialize::initialize,
    load, signal,
    sink::{Carrier, SessionSink},
    stream, update,
};
use crate::{
    CallId, ProtocolError, SessionId,
    auth::Needs,
    call::{Admission, Call, Calls, Client, Profile, Runner},
    message::{self, Incoming, Malformed, Payload, Reply, Request},
    protocol::{Change, ErrorCode, Level, ProtocolVersion, headers, method},
    routing::{Offer, Target, topic},
    store::{Room, Session, SessionUpdate, StoreError},
    transport::{
        Exchange, Refusal, direct, durable::Keeper, exchange::Peer, notification::Notification,
    },
};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::future::try_join_all;
use http::StatusCode;
use serde::Deserialize;

/// A session, or what stands for one while sessions are off.
struct Current {
    id: Option<SessionId>,
    session: Session,
    room: Room,
}

impl Current {
    fn streamless_peer(&self) -> Peer {
        let client = Client::stored(self.session.client.clone());
        Peer::streamless(self.session.version, client, self.id)
    }
}

/// What a request will do, once the whole POST has been let in.
enum SessionPlan {
    Answer(Result<Reply, ProtocolError>),
    Update(Vec<SessionUpdate>),
    Call(Target),
}

pub(in crate::transport) async fn post(
    exchange: &mut Exchange,
    payload: Payload,
) -> Result<Response, Refusal> {
    match payload {
        Payload::One(Incoming::Request(request)) => {
            let id = request.id.clone();
            let served = match &*request.method {
                method::INITIALIZE => Box::pin(initialize(exchange, &request)).await,
                _ => one_request(exchange, request).await,
            };
            served.map_err(|refusal| refusal.with_id(Some(&id)))
        }
        Payload::One(message) => {
            Box::pin(one_message(exchange, message)).await?;
            Ok(StatusCode::ACCEPTED.into_response())
        }
        Payload::Batch(messages) => Box::pin(batch(exchange, messages)).await,
    }
}

async fn current(exchange: &Exchange) -> Result<Current, Refusal> {
    let settings = &exchange.server.settings;
    if exchange.server.has_sessions() {
        return load(exchange).await.map(|(id, session, room)| Current {
            id: Some(id),
            session,
            room,
        });
    }
    // The specification has a request with no version taken for 2025-03-26, or else refused.
    let assumed = || settings.served(ProtocolVersion::V2025_03_26.as_str());
    let version = declared_version(exchange)?
        .or_else(assumed)
        .ok_or_else(|| {
            let served: Vec<_> = settings
                .versions
                .iter()
                .map(|version| version.as_str())
                .collect();
            let message = format!(
                "the header {} is missing; this server speaks {} (McpLayer::versions)",
                headers::PROTOCOL_VERSION,
                served.join(", ")
            );
            ProtocolError::new(ErrorCode::HEADER_MISMATCH, message)
        })?;
    Ok(Current {
        id: None,
        session: Session::new(version, Bytes::new()),
        room: Room::Unknown,
    })
}

async fn one_request(exchange: &mut Exchange, request: Request) -> Result<Response, Refusal> {
    let current = current(exchange).await?;
    // A client whose `ping` fails drops its session, with the results that it has yet to read.
    if request.method != method::PING {
        exchange.refuse_if_draining()?;
    }
    let mut needs = Needs::default();
    let offer = (exchange.offer(&request, || Ok(current.streamless_peer()))).await?;
    let plan = plan(exchange, &current, offer, &request, &mut needs);
    exchange.require(&needs)?;

    let admission = admit(exchange, &current, [&plan])?;

    let carrier = carrier(exchange, &current);
    // A client that does not poll would never come for the rest of its call.
    let polls = || matches!(&carrier, Carrier::Stream(polling) if polling.is_possible());
    let durable_request = match &plan {
        SessionPlan::Call(target) => exchange
            .durable_request(&request, target)
            .filter(|_| polls()),
        _ => None,
    };

    let start = EventId::new_call();
    let call = start_call(exchange, &current, start, request, plan, true).await?;
    let mut sink = SessionSink::new(start.stream, carrier, None);
    if let Some(request) = durable_request {
        sink.make_durable(Keeper::new(&exchange.server, &call, request));
    }
    let runner = runner(exchange, Calls::new(vec![call], admission), sink);
    respond(exchange, &current, start, runner).await
}

/// Takes a notification or a response.
async fn one_message(exchange: &mut Exchange, message: Incoming) -> Result<(), Refusal> {
    let current = current(exchange).await?;
    match message {
        Incoming::Notification { method, params } if method != method::CANCELLED => {
            let peer = |_: &_| Ok(current.streamless_peer());
            match Notification::find(exchange, method, params, peer).await? {
                Some(notification) => notification.deliver(exchange).await,
                None => Ok(()),
            }
        }
        signal => Ok(receive(exchange, current.id, &signal).await?),
    }
}

async fn batch(
    exchange: &mut Exchange,
    messages: Vec<Result<Incoming, Malformed>>,
) -> Result<Response, Refusal> {
    let refuse = |version| {
        Refusal::from(ProtocolError::invalid_request(format!(
            "version {version} has no batches: send one message in each POST"
        )))
    };
    if let Some(version) = exchange.stateless_version() {
        return Err(refuse(version));
    }
    let current = current(exchange).await?;
    if current.session.version > ProtocolVersion::V2025_03_26 {
        return Err(refuse(current.session.version));
    }

    let (mut requests, mut others, mut malformed, mut needs) =
        (Vec::new(), Vec::new(), Vec::new(), Needs::default());
    let mut notifications = Vec::new();
    for message in messages {
        match message {
            Ok(Incoming::Notification { method, params }) if method != method::CANCELLED => {
                let peer = |_: &_| Ok(current.streamless_peer());
                notifications.extend(Notification::find(exchange, method, params, peer).await?);
            }
            Ok(Incoming::Request(request)) => {
                let offer = (exchange.offer(&request, || Ok(current.streamless_peer()))).await?;
                requests.push((
                    plan(exchange, &current, offer, &request, &mut needs),
                    request,
                ))
            }
            Ok(other) => others.push(other),
            Err(error) => malformed.push(message::error(error.id.as_ref(), &error.error)),
        }
    }
    notifications.iter().for_each(|it| needs.add(it.needs()));
    exchange.require(&needs)?;
    if requests
        .iter()
        .any(|(_, request)| request.method != method::PING)
    {
        exchange.refuse_if_draining()?;
    }
    let admission = admit(exchange, &current, requests.iter().map(|(plan, _)| plan))?;
    for notification in notifications {
        notification.deliver(exchange).await?;
    }
    let mut cancelled = Vec::new();
    others.retain(|message| {
        let id = message
            .cancelled_id()
            .filter(|id| requests.iter().any(|(_, request)| request.id == *id));
        id.map(|id| cancelled.push(id)).is_none()
    });
    try_join_all(
        others
            .iter()
            .map(|message| receive(exchange, current.id, message)),
    )
    .await?;
    match (requests.len(), malformed.len()) {
        (0, 0) => return Ok(StatusCode::ACCEPTED.into_response()),
        (0, _) => {
            return Ok(direct::json_answers(
                exchange,
                StatusCode::BAD_REQUEST,
                malformed,
                true,
            ));
        }
        _ => {}
    }

    let start = EventId::new_call();
    let mut calls = Vec::new();
    for (plan, request) in requests {
        calls.push(start_call(exchange, &current, start, request, plan, false).await?);
    }
    let mut calls = Calls::new(calls, admission);
    let mut sink = SessionSink::new(start.stream, carrier(exchange, &current), Some(malformed));
    // Nothing has been polled, so a call that its own batch cancels never starts.
    cancelled
        .into_iter()
        .for_each(|id| sink.cancel(&mut calls, id));
    respond(exchange, &current, start, runner(exchange, calls, sink)).await
}

/// Takes a cancellation or a response.
async fn receive(
    exchange: &Exchange,
    session: Option<SessionId>,
    message: &Incoming,
) -> Result<(), StoreError> {
    let server = &exchange.server;
    match (session, message, message.cancelled_id()) {
        (Some(session), Incoming::Response { id, answer }, _) => {
            signal::answer(&*server.store, session, id.as_ref(), answer).await
        }
        (Some(session), _, Some(id)) => signal::cancel(server, session, id).await,
        _ => Ok(()),
    }
}

/// Charges the plans that run a handler, if there are any.
fn admit<'a>(
    exchange: &mut Exchange,
    current: &Current,
    plans: impl IntoIterator<Item = &'a SessionPlan>,
) -> Result<Option<Admission>, Refusal> {
    let has_handler =
        |plan: &&SessionPlan| matches!(plan, SessionPlan::Call(target) if target.has_handler());
    let calls = plans.into_iter().filter(has_handler).count();
    let profiles = calls * Profile::parsed_bytes(&current.session.client);
    (calls > 0)
        .then(|| exchange.admit(calls, profiles))
        .transpose()
}

/// Adds what the request needs of its caller to `needs`.
fn plan(
    exchange: &Exchange,
    current: &Current,
    offer: Offer,
    request: &Request,
    needs: &mut Needs,
) -> SessionPlan {
    #[derive(Deserialize)]
    struct SetLevel {
        level: Level,
    }

    let announces = current.id.is_some() && exchange.server.settings.change_notices;
    let can_subscribe = || announces && offer.has_resources();
    let uri = || request.params.required_name("uri");
    let planned =
        match &*request.method {
            method::PING => Ok(SessionPlan::Answer(Ok(Reply::default()))),
            method::INITIALIZE => Err(ProtocolError::invalid_request(
                "`initialize` cannot be in a batch",
            )),
            method::SET_LEVEL => request.params.typed().map(|SetLevel { level }| {
                SessionPlan::Update(vec![SessionUpdate::LogLevel(level)])
            }),
            method::UNSUBSCRIBE if can_subscribe() => uri()
                .map(|uri| SessionPlan::Update(vec![SessionUpdate::Unsubscribe(uri.to_owned())])),
            method::SUBSCRIBE if can_subscribe() => uri().and_then(|uri| {
                needs.add(&offer.resource_needs(uri, exchange.caller.as_ref())?);
                let change = Change::Resource(uri.to_owned());
                let topic = offer.tenant().map(|tenant| topic::of(tenant, &change));
                let uris = [uri.to_owned()].into_iter().chain(topic);
                Ok(SessionPlan::Update(
                    uris.map(SessionUpdate::Subscribe).collect(),
                ))
            }),
            _ => exchange
                .resolve(&offer, request, current.session.version)
                .and_then(|target| {
                    needs.add(target.needs());
                    if target.requires_task() {
                        Err(ProtocolError::needs_tasks())
                    } else {
                        Ok(SessionPlan::Call(target))
                    }
                }),
        };
    planned.unwrap_or_else(|error| SessionPlan::Answer(Err(error)))
}

async fn start_call(
    exchange: &mut Exchange,
    current: &Current,
    start: EventId,
    request: Request,
    plan: SessionPlan,
    is_last: bool,
) -> Result<Call, Refusal> {
    let Current { id, session, .. } = current;
    let observation = exchange.observe(&request, session.version, *id);
    let answer = match (plan, *id) {
        (SessionPlan::Answer(answer), _) => answer,
        (SessionPlan::Update(_), None) => Ok(Reply::default()),
        (SessionPlan::Update(updates), Some(id)) => {
            match Box::pin(update::apply(exchange, id, updates)).await {
                Ok(()) => Ok(Reply::default()),
                Err(StoreError::Full(limit)) => Err(ProtocolError::internal(limit.to_string())),
                Err(error) => return Err(error.into()),
            }
        }
        (SessionPlan::Call(target), _) => {
            let unreachable = match id {
                None => Some("sessions are off (McpLayer::sessions)"),
                Some(_) if !exchange.accept.sse => {
                    Some("its Accept header does not allow text/event-stream")
                }
                Some(_) => None,
            };
            let peer = Peer {
                version: session.version,
                client: Client::stored(session.client.clone()),
                session: *id,
                call_id: CallId::on_stream(start.stream.0),
                log_level: Some(session.log_level),
                unreachable,
            };
            return Ok(exchange.call(request, target, peer, observation, is_last));
        }
    };
    Ok(Call::ready(request.id, answer, observation))
}

fn carrier(exchange: &Exchange, current: &Current) -> Carrier {
    if !exchange.accept.sse {
        Carrier::Json
    } else if current.id.is_some() {
        Carrier::Stream(Polling::of(&current.session, &exchange.server.settings))
    } else {
        Carrier::Stream(Polling::Never)
    }
}

/// It is boxed, since each `async fn` on its way would copy it.
fn runner(exchange: &Exchange, calls: Calls, sink: SessionSink) -> Box<Runner<SessionSink>> {
    let max_gathered = exchange.server.settings.max_gathered_bytes();
    Box::new(Runner::new(calls, sink, max_gathered))
}

async fn respond(
    exchange: &Exchange,
    current: &Current,
    start: EventId,
    mut runner: Box<Runner<SessionSink>>,
) -> Result<Response, Refusal> {
    let is_batch = runner.sink().is_batch();
    match current.id {
        Some(id) => {
            let cursor = Cursor::new(start, &current.session, &exchange.server.settings);
            stream::serve(exchange, id, current.room, cursor, runner).await
        }
        None => Ok(Box::pin(direct::respond(exchange, *runner, is_batch)).await),
    }
}

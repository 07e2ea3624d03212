//! The stateless era: version 2026-07-28.

mod envelope;
mod listen;
mod profile;
mod replay;
mod round;
mod seal;
mod state;
mod task;

#[cfg(fuzzing)]
pub(crate) use self::seal::Sealer;

use self::{
    envelope::Envelope,
    replay::Replay,
    round::{RoundSink, TaskPolicy},
};
use super::{Exchange, Refusal, direct, exchange::Peer, notification::Notification};
use crate::{
    CallId, ProtocolError, TaskMode,
    call::{Calls, Client, Runner},
    message::{self, Incoming, Reply, Request},
    protocol::{DiscoverResult, ErrorCode, JsonObject, ProtocolVersion, RequestId, meta, method},
    routing::{Offer, Target, invalid_arguments},
    server::Server,
    telemetry::Observation,
    util::{clock, header, json},
};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::StatusCode;

const COMPLETE: &str = "complete";

enum StatelessPlan {
    Answer(Result<Reply, ProtocolError>),
    Call(Target, Box<Replay>),
}

pub(super) async fn post(exchange: &mut Exchange, message: Incoming) -> Result<Response, Refusal> {
    let Incoming::Request(request) = message else {
        Box::pin(receive(exchange, message)).await?;
        return Ok(StatusCode::ACCEPTED.into_response());
    };
    let id = request.id.clone();
    serve(exchange, request)
        .await
        .map_err(|refusal| refusal.with_id(Some(&id)))
}

/// Takes a message that is not a request.
async fn receive(exchange: &mut Exchange, message: Incoming) -> Result<(), Refusal> {
    let declared = exchange.header(&header::PROTOCOL_VERSION);
    let version = envelope::served(exchange, declared.unwrap_or_default())?;
    let Incoming::Notification { method, params } = message else {
        let fault = "a stateless client sends no responses: answers go in `inputResponses`";
        return Err(ProtocolError::invalid_request(fault).into());
    };
    let peer = |notification: &_| {
        let client = Client::known(envelope::of_notification(exchange, notification)?);
        Ok(Peer::streamless(version, client, None))
    };
    match Notification::find(exchange, method, params, peer).await? {
        Some(notification) => notification.deliver(exchange).await,
        None => Ok(()),
    }
}

async fn serve(exchange: &mut Exchange, request: Request) -> Result<Response, Refusal> {
    let envelope = Envelope::read(exchange, &request)?;
    let version = envelope.version;
    let follows_tasks = envelope.profile.capabilities.supports_tasks();
    let mut observation = exchange.observe(&request, version, None);
    let peer = || {
        let client = Client::known(envelope.profile.clone());
        Ok(Peer::streamless(version, client, None))
    };
    let offer = (exchange.offer(&request, peer).await)
        .inspect_err(|refusal| observation.fail(refusal.error()))?;
    let plan = match &*request.method {
        method::DISCOVER => Ok(StatelessPlan::Answer(Ok(discover(
            &exchange.server,
            offer,
            version,
        )))),
        method::LISTEN => {
            return Box::pin(listen::listen(
                exchange,
                offer,
                request,
                follows_tasks,
                observation,
            ))
            .await;
        }
        method::GET_TASK | method::UPDATE_TASK | method::CANCEL_TASK => {
            let served = Box::pin(async {
                let tenant = exchange.tenant(&request, peer()?).await?;
                task::serve(exchange, tenant.as_ref(), &request, follows_tasks).await
            });
            served.await.map(StatelessPlan::Answer)
        }
        _ => plan(exchange, offer, &request, version, follows_tasks).await,
    };
    let (target, mut replay) =
        match plan.inspect_err(|refusal| observation.fail(refusal.error()))? {
            StatelessPlan::Call(target, replay) => (target, replay),
            StatelessPlan::Answer(answer) => {
                return Ok(answer_now(exchange, &request.id, answer, observation));
            }
        };

    let answers = request
        .params
        .input_responses
        .as_deref()
        .map_or(0, json::tree_bytes);
    let admit = || exchange.admit(1, envelope.profile_bytes + answers);
    let admission = (target.has_handler().then(admit).transpose())
        .inspect_err(|refusal| observation.fail(refusal.error()))?;
    let peer = Peer {
        version,
        client: Client::known(envelope.profile),
        session: None,
        call_id: replay.call_id().unwrap_or_else(CallId::random),
        log_level: envelope.log_level,
        unreachable: None,
    };
    let task_policy = match target.task_mode() {
        _ if !follows_tasks || request.method != method::CALL_TOOL => TaskPolicy::Never,
        Some(TaskMode::Preferred) => TaskPolicy::IfRoom,
        _ => TaskPolicy::Always,
    };
    let has_unnamed_caller = task_policy != TaskPolicy::Never && exchange.has_unnamed_caller();
    let durable_request = exchange.durable_request(&request, &target);
    let mut call = exchange.call(request, target, peer, observation, true);
    if let Some(record) = replay.take_record() {
        call.go_on_from(record);
    }
    let sink = RoundSink::new(
        exchange,
        call.id().clone(),
        replay,
        task_policy,
        durable_request,
        has_unnamed_caller,
    );
    let calls = Calls::new(vec![call], admission);
    let runner = Runner::new(calls, sink, exchange.server.settings.max_gathered_bytes());
    Ok(direct::respond(exchange, runner, false).await)
}

/// All that is checked before a handler runs.
async fn plan(
    exchange: &Exchange,
    offer: Offer,
    request: &Request,
    version: ProtocolVersion,
    follows_tasks: bool,
) -> Result<StatelessPlan, Refusal> {
    exchange.refuse_if_draining()?;
    let target = match exchange.resolve(&offer, request, version) {
        Ok(target) => target,
        Err(error) => return Ok(StatelessPlan::Answer(Err(error))),
    };
    exchange.require(target.needs())?;
    if let Some(fault) = envelope::check_param_headers(exchange, &target).await? {
        return Ok(StatelessPlan::Answer(Ok(invalid_arguments(&fault))));
    }
    if target.requires_task() && !follows_tasks {
        return Err(ProtocolError::needs_tasks().into());
    }
    Ok(match Replay::start(exchange, request, &target) {
        Ok(replay) => StatelessPlan::Call(target, Box::new(replay)),
        Err(error) => StatelessPlan::Answer(Err(error)),
    })
}

fn discover(server: &Server, offer: Offer, version: ProtocolVersion) -> Reply {
    let mut result = DiscoverResult::default();
    result.supported_versions = server
        .settings
        .versions
        .iter()
        .map(ToString::to_string)
        .collect();
    result.capabilities = offer.capabilities(version, server.settings.change_notices);
    result.instructions = offer.instructions();
    let mut reply = Reply::from_object(&result).cached(offer.cache());
    reply.meta = Some(JsonObject::from_iter([(
        meta::SERVER_INFO.into(),
        json::to_value(&server.registry.info(version)),
    )]));
    reply
}

fn answer_now(
    exchange: &Exchange,
    id: &RequestId,
    answer: Result<Reply, ProtocolError>,
    mut observation: Observation,
) -> Response {
    observation.finish(&answer);
    let (status, message) = encode(&exchange.server, id, COMPLETE, answer);
    direct::answer(exchange, status, message)
}

/// A response as this era writes it, and its HTTP status.
fn encode(
    server: &Server,
    id: &RequestId,
    result_type: &str,
    answer: Result<Reply, ProtocolError>,
) -> (StatusCode, Bytes) {
    let mut reply = match answer.map_err(current_code) {
        Ok(reply) => reply.member("resultType", result_type),
        Err(error) => {
            let status = match error.code() {
                ErrorCode::METHOD_NOT_FOUND => StatusCode::NOT_FOUND,
                ErrorCode::HEADER_MISMATCH
                | ErrorCode::MISSING_CAPABILITY
                | ErrorCode::UNSUPPORTED_VERSION => StatusCode::BAD_REQUEST,
                _ => StatusCode::OK,
            };
            return (status, message::error(Some(id), &error));
        }
    };
    if let Some(cache) = reply.cache {
        reply = reply.member("ttlMs", &clock::millis(cache.ttl)).member(
            "cacheScope",
            if cache.public { "public" } else { "private" },
        );
    }
    match &mut reply.meta {
        None => {
            reply = reply.member_with("_meta", |buffer| {
                buffer.extend_from_slice(&server.result_meta)
            })
        }
        Some(meta) => {
            for (key, value) in
                serde_json::from_slice::<JsonObject>(&server.result_meta).unwrap_or_default()
            {
                meta.entry(key).or_insert(value);
            }
        }
    }
    (StatusCode::OK, message::result(id, reply))
}

/// This era has retired -32002, and -32042, which asked the user to visit a URL.
fn current_code(error: ProtocolError) -> ProtocolError {
    let mut error = error.into_object();
    error.code = match error.code {
        ErrorCode::RESOURCE_NOT_FOUND => ErrorCode::INVALID_PARAMS,
        ErrorCode(-32042) => ErrorCode::INTERNAL_ERROR,
        code => code,
    };
    error.into()
}

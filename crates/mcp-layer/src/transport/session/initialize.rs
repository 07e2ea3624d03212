use crate::{
    SessionId,
    call::{Client, Profile},
    message::{self, Reply, Request},
    protocol::{InitializeParams, InitializeResult, ProtocolVersion, headers},
    routing::Offer,
    store::Session,
    telemetry::metrics,
    transport::{Exchange, Refusal, direct, exchange::Peer},
};
use axum::response::Response;
use bytes::Bytes;
use http::{HeaderValue, StatusCode};

pub(super) async fn initialize(
    exchange: &Exchange,
    request: &Request,
) -> Result<Response, Refusal> {
    let server = &exchange.server;
    if request.params.is_too_dense() {
        return Err(Profile::too_long(server.settings.max_client_info_size).into());
    }
    let params: InitializeParams = request.params.typed()?;
    let wanted = server
        .settings
        .served(&params.protocol_version)
        .filter(|version| !version.is_stateless());
    let Some(version) = wanted.or(server.settings.newest_session_version()) else {
        return Err(Refusal::unsupported_version(
            &params.protocol_version,
            &server.settings.versions,
        ));
    };
    exchange.refuse_if_draining()?;

    let id = server.settings.sessions.then(SessionId::random);
    let mut observation = exchange.observe(request, version, id);
    let offer = (start(exchange, request, id, version, params).await)
        .inspect_err(|refusal| observation.fail(refusal.error()))?;

    let mut result = InitializeResult::default();
    result.protocol_version = version.to_string();
    let announces = id.is_some() && server.settings.change_notices;
    result.capabilities = offer.capabilities(version, announces);
    result.server_info = server.registry.info(version);
    result.instructions = offer.instructions();
    observation.finish_as("ok");
    let mut response = direct::answer(
        exchange,
        StatusCode::OK,
        message::result(&request.id, Reply::from_object(&result)),
    );
    if let Some(id) = id.and_then(|id| HeaderValue::try_from(id.to_string()).ok()) {
        response.headers_mut().insert(headers::SESSION_ID, id);
    }
    Ok(response)
}

/// Finds what the client is offered, and creates its session if it is to have one.
async fn start(
    exchange: &Exchange,
    request: &Request,
    id: Option<SessionId>,
    version: ProtocolVersion,
    params: InitializeParams,
) -> Result<Offer, Refusal> {
    let server = &exchange.server;
    let mut profile = Profile {
        info: Some(params.client_info),
        capabilities: params.capabilities,
    };
    let client = match id {
        Some(_) => profile.shrink_to(server.settings.max_client_info_size)?,
        None => Bytes::new(),
    };
    let peer = || Ok(Peer::streamless(version, Client::known(profile.into()), id));
    let offer = exchange.offer(request, peer).await?;
    let Some(id) = id else {
        return Ok(offer);
    };
    let mut session = Session::new(version, client);
    session.owner = exchange.owner.clone();
    server.store.create_session(id, session).await?;
    if exchange.has_unnamed_caller() {
        server.warn_of_no_owner();
    }
    server.start_sweeping();
    metrics::session_started();
    if let Some(tenant) = offer.tenant() {
        exchange.follow(id, Some(tenant)).await?;
    }
    Ok(offer)
}

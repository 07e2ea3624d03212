//! One HTTP request to the endpoint, and the calls that it carries.

use super::{Refusal, accept::Accept};
use crate::{
    CallId, InvalidId, ProtocolError, SessionId,
    account::{Charge, Owner},
    auth::{self, Caller, Denial, Needs},
    call::{Asking, Call, CallInfo, Client},
    message::Request,
    protocol::{Level, ProtocolVersion, UnknownVersion},
    routing::{Offer, Target},
    server::Server,
    telemetry::Observation,
    util::header,
};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, request::Parts};
use std::{str::FromStr, sync::Arc};

const MAY_NOT_ASK: &str = "only tools, prompts and resource reads can ask";

pub(super) struct Exchange {
    pub(super) server: Arc<Server>,
    /// Boxed, like the other large parts of a request, since each `async fn` copies its arguments.
    pub(super) parts: Box<Parts>,
    pub(super) accept: Accept,
    /// What the headers name, if they are sent.
    pub(super) session: Option<Result<SessionId, InvalidId>>,
    pub(super) version: Option<Result<ProtocolVersion, UnknownVersion>>,
    pub(super) caller: Option<Caller>,
    /// What stored things of the caller belong to.
    pub(super) owner: Option<String>,
    /// Whom the request is charged to: its caller, or else its session.
    pub(super) payer: Option<Owner>,
    pub(super) body_bytes: usize,
    /// For a large body, until its calls are let in.
    pub(super) body_charge: Option<Charge>,
}

/// What an era knows of the client behind a request.
#[derive(Clone)]
pub(super) struct Peer {
    pub(super) version: ProtocolVersion,
    pub(super) client: Client,
    pub(super) session: Option<SessionId>,
    pub(super) call_id: CallId,
    pub(super) log_level: Option<Level>,
    /// Why it cannot be asked, if it cannot.
    pub(super) unreachable: Option<&'static str>,
}

impl Peer {
    /// For a handler that has no stream.
    pub(super) fn streamless(
        version: ProtocolVersion,
        client: Client,
        session: Option<SessionId>,
    ) -> Self {
        Self {
            version,
            client,
            session,
            call_id: CallId::random(),
            log_level: None,
            unreachable: None,
        }
    }
}

fn parsed_header<T: FromStr>(headers: &HeaderMap, name: &HeaderName) -> Option<Result<T, T::Err>> {
    header::text(headers, name).map(str::parse)
}

impl Exchange {
    pub(super) fn new(server: Arc<Server>, parts: Box<Parts>) -> Result<Self, Refusal> {
        let accept = Accept::of(&parts.headers);
        if parts.method == http::Method::POST && !(accept.json || accept.sse) {
            return Err(Refusal::not_acceptable(
                "application/json or text/event-stream",
            ));
        }
        let caller = parts.extensions.get::<Caller>().cloned();
        let owner = caller.as_ref().map(Caller::owner);
        let session = parsed_header(&parts.headers, &header::SESSION_ID);
        let payer = (owner.as_deref().map(Owner::caller))
            .or_else(|| session.clone()?.ok().map(Owner::session));
        Ok(Self {
            server,
            accept,
            session,
            version: parsed_header(&parts.headers, &header::PROTOCOL_VERSION),
            parts,
            caller,
            owner,
            payer,
            body_bytes: 0,
            body_charge: None,
        })
    }

    /// A copy with no body, for a call that this request adopts.
    pub(super) fn for_adoption(&self) -> Self {
        Self {
            server: self.server.clone(),
            parts: self.parts.clone(),
            accept: self.accept,
            session: self.session.clone(),
            version: self.version.clone(),
            caller: self.caller.clone(),
            owner: self.owner.clone(),
            payer: self.payer,
            body_bytes: 0,
            body_charge: None,
        }
    }

    pub(super) fn forget_caller(&mut self) {
        self.parts.extensions.remove::<Caller>();
        self.parts.headers.remove(http::header::AUTHORIZATION);
        (self.caller, self.owner) = (None, None);
    }

    /// The message to keep of a call that is to be durable.
    pub(super) fn durable_request(&self, request: &Request, target: &Target) -> Option<Bytes> {
        let is_durable = target.is_durable() && self.server.can_keep_journals();
        request
            .params
            .message
            .as_ref()
            .filter(|_| is_durable)
            .cloned()
    }

    pub(super) fn header(&self, name: &HeaderName) -> Option<&str> {
        header::text(&self.parts.headers, name)
    }

    /// The version that its header names, if that is a stateless one.
    pub(super) fn stateless_version(&self) -> Option<ProtocolVersion> {
        (self.version.clone()?.ok()).filter(|version| version.is_stateless())
    }

    pub(super) fn refuse_if_draining(&self) -> Result<(), Refusal> {
        if self.server.lifecycle.draining.is_cancelled() {
            return Err(Refusal::shutting_down());
        }
        Ok(())
    }

    /// Names all the scopes at once, so that the user is sent to sign in only once.
    pub(super) fn require(&self, needs: &Needs) -> Result<(), Refusal> {
        if needs.are_met_by(self.caller.as_ref()) {
            return Ok(());
        }
        let (oauth, scopes) = (self.server.settings.oauth.as_ref(), needs.scopes.clone());
        let must_sign_in = self.caller.is_none() && (oauth.is_some() || scopes.is_empty());
        let denial = if must_sign_in {
            Denial::NoToken(scopes)
        } else {
            Denial::Scopes(scopes)
        };
        Err(Refusal::denied(oauth, denial))
    }

    /// Whether the request may use what is stored for `owner`. A client that has signed in keeps
    /// what it began with no token, which anyone who has the id could use anyway.
    pub(super) fn may_use(&self, owner: Option<&str>) -> bool {
        owner == self.owner.as_deref() || (owner.is_none() && self.server.allows_anonymous())
    }

    /// Whether the application seems to have auth of its own that names no [`Caller`].
    pub(super) fn has_unnamed_caller(&self) -> bool {
        self.caller.is_none()
            && self.server.settings.oauth.is_none()
            && auth::has_credentials(&self.parts.headers)
    }

    pub(super) fn observe(
        &self,
        request: &Request,
        version: ProtocolVersion,
        session: Option<SessionId>,
    ) -> Observation {
        Observation::start(request, version, session, &self.parts.headers)
    }

    pub(super) fn resolve(
        &self,
        offer: &Offer,
        request: &Request,
        version: ProtocolVersion,
    ) -> Result<Target, ProtocolError> {
        let settings = &self.server.settings;
        offer.resolve(
            request,
            version,
            self.caller.as_ref(),
            settings.page_size,
            settings.convert_arguments,
        )
    }

    /// For a handler that runs on behalf of `request`, and has no stream.
    pub(super) fn streamless_info(&self, request: &Request, peer: Peer) -> CallInfo {
        CallInfo {
            version: peer.version,
            client: peer.client,
            session: peer.session,
            call_id: peer.call_id,
            method: request.method.clone(),
            request_id: request.id.clone(),
            name: request.params.name.clone(),
            tenant: None,
            meta: request.params.meta.whole.clone(),
            progress_token: None,
            log_level: None,
            has_stream: false,
            asking: Asking::Impossible(MAY_NOT_ASK),
            converts_arguments: false,
            max_answer_bytes: self.server.settings.max_response_size,
        }
    }

    /// The last call of an exchange takes its headers and extensions; others get copies.
    pub(super) fn call(
        &mut self,
        request: Request,
        target: Target,
        peer: Peer,
        observation: Observation,
        is_last: bool,
    ) -> Call {
        let settings = &self.server.settings;
        let unreachable = peer
            .unreachable
            .or((!target.may_ask()).then_some(MAY_NOT_ASK));
        let info = CallInfo {
            version: peer.version,
            client: peer.client,
            session: peer.session,
            call_id: peer.call_id,
            method: request.method,
            request_id: request.id,
            name: request.params.name,
            tenant: target.tenant().map(|tenant| tenant.key().clone()),
            meta: request.params.meta.whole,
            progress_token: request
                .params
                .meta
                .progress_token
                .filter(|_| self.accept.sse),
            log_level: peer.log_level.filter(|_| self.accept.sse),
            has_stream: self.accept.sse,
            asking: unreachable.map_or(Asking::Within(settings.ask_timeout), Asking::Impossible),
            converts_arguments: settings.convert_arguments,
            max_answer_bytes: settings.max_response_size,
        };
        let parts = &mut self.parts;
        let take = || {
            if is_last {
                std::mem::replace(parts, Box::new(http::Request::new(()).into_parts().0))
            } else {
                parts.clone()
            }
        };
        target.into_call(info, take, observation)
    }
}

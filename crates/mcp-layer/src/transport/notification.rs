//! Notifications that the application has a handler for.
//!
//! The POST waits for the handler. So a client's notifications are handled in the order in which it
//! waits for them, the limits on calls hold, and a failure reaches the client.

use super::{Exchange, Refusal, exchange::Peer};
use crate::{
    auth::Needs,
    message::{self, Params, Request},
    routing::Recipient,
    util::detach::finish_even_if_dropped,
};

/// A notification whose handler has yet to run.
pub(super) struct Notification {
    message: Request,
    recipient: Recipient,
    peer: Peer,
}

impl Notification {
    /// `None` if nothing takes it, which the specification has a server ignore.
    pub(super) async fn find(
        exchange: &Exchange,
        method: String,
        params: Box<Params>,
        peer: impl Fn(&Request) -> Result<Peer, Refusal>,
    ) -> Result<Option<Self>, Refusal> {
        if message::check_own_method(&method).is_err() {
            return Ok(None);
        }
        let message = Request::without_id(method, params);
        let offer = exchange.offer(&message, || peer(&message)).await?;
        let Some(recipient) = offer.recipient(&message, exchange.caller.as_ref()) else {
            return Ok(None);
        };
        Ok(Some(Self {
            peer: peer(&message)?,
            message,
            recipient,
        }))
    }

    pub(super) fn needs(&self) -> &Needs {
        self.recipient.needs()
    }

    /// A client need not wait for its 202, so the handler goes on if the client leaves.
    pub(super) async fn deliver(self, exchange: &mut Exchange) -> Result<(), Refusal> {
        let Self {
            message,
            recipient,
            peer,
        } = self;
        exchange.require(recipient.needs())?;
        exchange.refuse_if_draining()?;
        let admission = exchange.admit(1, 0)?;
        let observation = exchange.observe(&message, peer.version, peer.session);
        let info = exchange.streamless_info(&message, peer);
        let handled = recipient.run(info, exchange.parts.clone(), observation);
        let lifecycle = exchange.server.lifecycle.clone();
        let outcome = finish_even_if_dropped(async move {
            let _held = (admission, lifecycle.calls.token());
            lifecycle.unless_aborted(handled).await
        });
        match outcome.await.ok_or_else(Refusal::shutting_down)?.rejection {
            Some(rejection) => Err(Refusal::rejected(*rejection)),
            None => Ok(()),
        }
    }
}

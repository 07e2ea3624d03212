//! A session whose client signs in after it has begun.

use crate::{
    SessionId,
    auth::Denial,
    server::Server,
    store::{Notice, Session, StoreError},
    transport::{Exchange, Refusal},
    util::detach::finish_even_if_dropped,
};
use std::sync::Arc;

/// Decides on a request whose caller is not the session's owner. Where clients may begin with no
/// token, the first caller gets the session.
pub(super) async fn settle(
    exchange: &Exchange,
    id: SessionId,
    session: &Session,
) -> Result<(), Refusal> {
    let server = &exchange.server;
    if !server.allows_anonymous() {
        return Err(StoreError::NotFound.into());
    }
    let Some(owner) = &exchange.owner else {
        // It may have been sent while the client signed in, and a 404 would end the session.
        let oauth = server.settings.oauth.as_ref();
        return Err(Refusal::denied(oauth, Denial::NoToken(Vec::new())));
    };
    if session.owner.is_some() {
        return Err(StoreError::NotFound.into());
    }
    Ok(finish_even_if_dropped(claim(server.clone(), id, owner.clone())).await?)
}

async fn claim(server: Arc<Server>, id: SessionId, owner: String) -> Result<(), StoreError> {
    let store = &server.store;
    // A stream that was opened with no token must not hear of what the caller subscribes to. It is
    // closed before the claim too, since nothing comes back here if the store fails after that.
    store.disconnect(id, None).await?;
    if !store.claim_session(id, &owner).await? {
        return Err(StoreError::NotFound);
    }
    store.disconnect(id, None).await?;
    if server.settings.change_notices {
        for list in server.registry.offer().personal_lists() {
            store.notify(id, Notice::from(&list)).await?;
        }
    }
    Ok(())
}

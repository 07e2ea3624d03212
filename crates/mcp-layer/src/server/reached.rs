use super::Server;
use futures_util::future::join_all;
use http::Request;
use parking_lot::RwLock;
use std::{
    ptr,
    sync::{Arc, Weak},
};

/// The servers that a listener's requests have reached.
///
/// A finished router does not show which servers it holds. So `serve` puts this in each request, and
/// the server that takes the request signs it.
#[derive(Clone, Default)]
pub(crate) struct ReachedServers(Arc<RwLock<Reached>>);

#[derive(Default)]
struct Reached {
    servers: Vec<Weak<Server>>,
    is_stopping: bool,
}

impl ReachedServers {
    pub(crate) fn note<B>(server: &Arc<Server>, request: &Request<B>) {
        let Some(Self(reached)) = request.extensions().get() else {
            return;
        };
        let is_it = |known: &Weak<Server>| ptr::eq(known.as_ptr(), &**server);
        if reached.read().servers.iter().any(is_it) {
            return;
        }
        let mut reached = reached.write();
        (reached.servers).retain(|known| known.strong_count() > 0 && !is_it(known));
        reached.servers.push(Arc::downgrade(server));
        if reached.is_stopping {
            server.lifecycle.draining.cancel();
        }
    }

    pub(crate) async fn shut_down(&self) {
        let servers: Vec<_> = {
            let mut reached = self.0.write();
            reached.is_stopping = true;
            reached.servers.iter().filter_map(Weak::upgrade).collect()
        };
        join_all(servers.iter().map(|server| server.shut_down())).await;
    }
}

//! Finds a primary through its sentinels, and hears when they choose another.

use super::{
    Dialer, Link, Node,
    dialer::{Place, Subscription},
};
use redis::{
    ConnectionAddr, ConnectionInfo, RedisResult,
    sentinel::{SentinelClientBuilder, SentinelServerType},
};
use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

/// The URL's host is the name that the sentinels know the primary by.
fn service_name(primary: &ConnectionInfo) -> &str {
    match primary.addr() {
        ConnectionAddr::Tcp(host, _) | ConnectionAddr::TcpTls { host, .. } => host,
        _ => "",
    }
}

/// Gives `primary` with its present address. The client checks that the server there has that role.
pub(super) async fn find_primary(
    dialer: &Dialer,
    primary: ConnectionInfo,
) -> RedisResult<ConnectionInfo> {
    let addresses = dialer.sentinels.iter().map(|it| it.addr().clone());
    let mut client = SentinelClientBuilder::new(
        addresses,
        service_name(&primary),
        SentinelServerType::Master,
    )?;
    let (server, sentinel) = (
        primary.redis_settings(),
        dialer.sentinels[0].redis_settings(),
    );
    if let Some(user) = server.username() {
        client = client.set_client_to_redis_username(user);
    }
    if let Some(password) = server.password() {
        client = client.set_client_to_redis_password(password);
    }
    if let Some(user) = sentinel.username() {
        client = client.set_client_to_sentinel_username(user);
    }
    if let Some(password) = sentinel.password() {
        client = client.set_client_to_sentinel_password(password);
    }
    let client = (dialer.certificates).add_to(client, &primary, &dialer.sentinels[0]);
    let found = client.build()?.async_get_client().await?;
    Ok(primary.set_addr(found.get_connection_info().addr().clone()))
}

/// After a planned failover the old primary takes writes for some seconds more, and loses them.
pub(super) fn follow_failovers(dialer: &Arc<Dialer>, node: Arc<Node>) -> Link {
    let start = format!("{} ", service_name(&dialer.servers[0]));
    let (missing, has_subscribed) = (node.clone(), AtomicBool::new(false));
    let subscription = Subscription {
        channels: vec!["+switch-master".into()],
        on_message: Arc::new(move |_, switch| {
            if switch.starts_with(start.as_bytes()) {
                node.redial();
            }
        }),
        on_subscribed: Box::new(move || {
            if has_subscribed.swap(true, Relaxed) {
                missing.redial();
            }
        }),
    };
    Link::start(dialer.clone(), Place::Sentinel, Some(subscription))
}

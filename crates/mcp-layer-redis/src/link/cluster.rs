//! Which node of a cluster has which slots.
//!
//! The `redis` crate has a cluster client, but that holds up every command while it looks for a
//! lost node. Our operations each touch one slot and are retried anyway, so they need little of it.

use redis::{ConnectionAddr, ErrorKind, RedisResult, Value, cluster_routing::Slot};
use std::{
    collections::{HashMap, HashSet},
    net::IpAddr,
};

pub(super) type Primaries = Vec<(ConnectionAddr, HashSet<Slot>)>;

/// Reads the reply to `CLUSTER SLOTS` from the node at `asked`.
pub(super) fn primaries(reply: Value, asked: &ConnectionAddr) -> RedisResult<Primaries> {
    let ranges: Vec<Vec<Value>> = redis::from_redis_value(reply)?;
    let mut by_endpoint: HashMap<(Option<String>, u16), HashSet<Slot>> = HashMap::new();
    for range in &ranges {
        if let [
            Value::Int(first),
            Value::Int(last),
            Value::Array(primary),
            ..,
        ] = &range[..]
            && let [host, port, ..] = &primary[..]
        {
            let endpoint = (
                redis::from_redis_value_ref(host)?,
                redis::from_redis_value_ref(port)?,
            );
            let slots = (*first..=*last).map_while(|slot| Slot::new(slot.try_into().ok()?));
            by_endpoint.entry(endpoint).or_default().extend(slots);
        }
    }
    // A node whose address is not known is given as `?`.
    by_endpoint.retain(|(host, _), _| host.as_deref() != Some("?"));
    if by_endpoint.is_empty() {
        return Err((ErrorKind::Client, "no node of the cluster has any slot").into());
    }
    let primaries = by_endpoint.into_iter();
    Ok(primaries
        .map(|((host, port), slots)| (address(asked, host, port), slots))
        .collect())
}

/// A node with no host of its own is on the host that was asked.
fn address(asked: &ConnectionAddr, found_host: Option<String>, found_port: u16) -> ConnectionAddr {
    let is_wildcard = |host: &str| host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified());
    let mut address = asked.clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
        &mut address
    {
        *port = found_port;
        if let Some(found) = found_host.filter(|host| !host.is_empty() && !is_wildcard(host)) {
            *host = found;
        }
    }
    address
}

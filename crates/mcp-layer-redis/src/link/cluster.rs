//! Which node of a cluster has which slots.
//!
//! The `redis` crate has a cluster client, but that holds up every command while it looks for a
//! lost node. Our operations each touch one slot and are retried anyway, so they need little of it.

use redis::{ConnectionAddr, ErrorKind, RedisResult, Value, cluster_routing::Slot};
use std::{collections::HashSet, net::IpAddr};

#[derive(Default)]
pub(super) struct Layout {
    pub(super) primaries: Vec<(ConnectionAddr, HashSet<Slot>)>,
    pub(super) standbys: Vec<ConnectionAddr>,
}

/// Reads the reply to `CLUSTER SLOTS` from the node at `asked`.
pub(super) fn layout(reply: Value, asked: &ConnectionAddr) -> RedisResult<Layout> {
    let mut layout = Layout::default();
    for range in redis::from_redis_value::<Vec<Vec<Value>>>(reply)? {
        let [Value::Int(first), Value::Int(last), primary, standbys @ ..] = &range[..] else {
            continue;
        };
        for standby in standbys.iter().filter_map(|node| address(node, asked)) {
            if !layout.standbys.contains(&standby) {
                layout.standbys.push(standby);
            }
        }
        let Some(primary) = address(primary, asked) else {
            continue;
        };
        let slots = (*first..=*last).map_while(|slot| Slot::new(slot.try_into().ok()?));
        match layout.primaries.iter_mut().find(|(it, _)| *it == primary) {
            Some((_, known)) => known.extend(slots),
            None => layout.primaries.push((primary, slots.collect())),
        }
    }
    if layout.primaries.is_empty() {
        return Err((ErrorKind::Client, "no node of the cluster has any slot").into());
    }
    Ok(layout)
}

/// A node with no host of its own is on the host that was asked. One that is not known has `?`.
fn address(node: &Value, asked: &ConnectionAddr) -> Option<ConnectionAddr> {
    let [found_host, found_port, ..] = node.as_sequence()? else {
        return None;
    };
    let is_wildcard = |host: &str| host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified());
    let mut address = asked.clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
        &mut address
    {
        *port = redis::from_redis_value_ref(found_port).ok()?;
        match redis::from_redis_value_ref::<Option<String>>(found_host).ok()? {
            Some(found) if found == "?" => return None,
            Some(found) if !found.is_empty() && !is_wildcard(&found) => *host = found,
            _ => {}
        }
    }
    Some(address)
}

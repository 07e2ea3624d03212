//! A change in one tenant's catalogue travels as a change to a resource with a private URI: a topic.
//!
//! Every store carries that to each replica, and to its subscribers only. The layer subscribes a
//! client to its tenant's topics, and turns them back into the real change on the way out. Sessions
//! keep topics, so their form is a stored format.

use super::Tenant;
use crate::protocol::{Change, method, uri::normalize};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

pub(crate) const PREFIX: &str = "mcp-layer-tenant:/1/";
/// Says that every catalogue is to be built again. No client subscribes to it.
pub(crate) const EVERY_TENANT: &str = "mcp-layer-tenant:/1/all";

pub(crate) const LISTS: [Change; 3] = [Change::Tools, Change::Prompts, Change::Resources];

/// The topic of a change for this tenant.
pub(crate) fn of(tenant: &Tenant, change: &Change) -> String {
    let encode = |uri: &str| BASE64_URL_SAFE_NO_PAD.encode(uri);
    let start = format!("{PREFIX}{}/{}", tenant.key(), change.method());
    match change.uri().map(|uri| (uri, normalize(uri))) {
        None => start,
        Some((uri, normal)) if uri == normal => format!("{start}/{}", encode(uri)),
        // Stores compare normal forms, in which `..` has removed the client's own spelling.
        Some((uri, normal)) => format!("{start}/{}/../{}", encode(uri), encode(&normal)),
    }
}

/// The tenant's key and the change, if `uri` is such a topic.
pub(crate) fn parse(uri: &str) -> Option<(&str, Change)> {
    let (key, rest) = uri.strip_prefix(PREFIX)?.split_once('/')?;
    let resource = || {
        let rest = rest.strip_prefix(method::RESOURCE_UPDATED)?;
        let uri = BASE64_URL_SAFE_NO_PAD
            .decode(rest.split('/').nth(1)?)
            .ok()?;
        String::from_utf8(uri).ok().map(Change::Resource)
    };
    Some((
        key,
        Change::from_notification(rest, None).or_else(resource)?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_keeps_its_form() {
        let tenant = Tenant::new("acme".into());
        let start = "mcp-layer-tenant:/1/63N-QNasBj8DUlIPRDU00zAK1ZbGntd1xpYrSIsAH48/notifications";
        for (change, end) in [
            (Change::Tools, "tools/list_changed"),
            (Change::Resource("a:/b".into()), "resources/updated/YTovYg"),
            (
                Change::Resource("A:/b".into()),
                "resources/updated/QTovYg/../YTovYg",
            ),
        ] {
            let topic = format!("{start}/{end}");
            assert_eq!(of(&tenant, &change), topic);
            assert_eq!(parse(&topic), Some((&**tenant.key(), change)));
        }
    }
}

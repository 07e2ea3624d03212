//! `resources/list`, where handlers add to the list.

use super::{
    Offer, adapt,
    invoke::{NO_ARGUMENTS, run},
    list::Page,
};
use crate::{
    RequestContext,
    auth::Caller,
    call::Outcome,
    protocol::{JsonObject, Resource},
    util::json,
};
use http::request::Parts;
use std::{borrow::Cow, collections::BTreeMap, ops::RangeBounds};

impl Offer {
    pub(super) async fn list_resources(
        &self,
        page: Page,
        parts: Box<Parts>,
        context: RequestContext,
    ) -> Outcome {
        let version = context.protocol_version();
        let caller = parts.extensions.get::<Caller>();
        let handlers: Vec<_> = (self.catalogues())
            .flat_map(|it| it.resources.listing.values())
            .filter(|entry| entry.access.admits(caller))
            .filter_map(|entry| entry.listing.clone())
            .collect();
        // Only this page is kept and serialised, however much the handlers list.
        let mut listed: BTreeMap<String, Resource> = BTreeMap::new();
        let mut meta = JsonObject::new();
        for handler in handlers {
            let mut answer =
                run(&handler, parts.clone(), &context, None, NO_ARGUMENTS, false).await;
            if let Err(error) = answer.require_success() {
                return answer.into_outcome(|_| Err(error));
            }
            meta.extend(answer.take_meta());
            for resource in answer.take::<Vec<Resource>>().unwrap_or_default() {
                if RangeBounds::<str>::contains(&page.range(), &*resource.uri)
                    && (self.get(|it| &it.resources.literals, &resource.uri)).is_none()
                {
                    listed.insert(resource.uri.clone(), resource);
                    if listed.len() > page.most_needed() {
                        listed.pop_last();
                    }
                }
            }
        }
        let serialise = |(uri, resource)| {
            (
                uri,
                Cow::Owned(json::to_bytes(&adapt::definition(resource, version)).into()),
            )
        };
        let registered = (self.visible(|it| &it.resources.literals, &page, caller))
            .map(|(uri, entry)| (uri, Cow::Borrowed(entry.listed.json(version))));
        let entries: BTreeMap<_, _> = listed
            .iter()
            .map(serialise)
            .chain(registered.take(page.most_needed()))
            .collect();
        let reply = page.reply(
            "resources",
            entries.iter().map(|(uri, json)| (*uri, &json[..])),
        );
        let is_personal = self.is_personal(|it| &it.resources.literals)
            || !self.fixed.resources.listing.is_empty();
        let policy = self.cache().private_if(is_personal);
        Ok(reply.with_meta(meta).cached(policy)).into()
    }
}

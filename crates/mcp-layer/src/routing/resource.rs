use super::{
    RegistrationError,
    common::{Access, common_methods},
    complete::Completers,
    list::Listed,
    route::escape,
    template::Template,
    unroute::unroute,
};
use crate::{
    CachePolicy, ProtocolError,
    handler::{self, Bound, Handler, HandlerResponse, Invocation, Output, Unbound, kind},
    message::Reply,
    protocol::{Annotations, ErrorCode, JsonObject, Resource, ResourceContents},
    schema::Input,
    util::json,
};
use axum::Router;
use http::StatusCode;
use serde_json::json;
use std::{
    collections::BTreeMap,
    iter::{once, repeat},
    sync::Arc,
};

/// Makes a [handler](crate::handler) a resource, or a template of resources.
///
/// A template's variables reach the handler as axum's `Path` and `Query`, or as the fields of its
/// `Json<T>`. They are decoded, so one may hold a `/`. A URI does not match if a path variable has
/// a `..` segment, or would be an absolute path after a `/` of the template's path. `None` or a
/// 404 means that there is no such resource.
///
/// ```
/// use axum::extract::Path;
/// use mcp_layer::{McpRouter, resource};
///
/// async fn item(Path(id): Path<u32>) -> Option<String> {
///     (id < 100).then(|| format!("Item {id}"))
/// }
///
/// let mcp: McpRouter = McpRouter::new("shop", "1.0.0").resource("shop://items/{id}", resource(item));
/// ```
pub fn resource<H, T, S>(handler: H) -> ResourceRoute<S>
where
    H: Handler<T, S>,
    H::Output: Output<kind::Resource>,
    T: 'static,
    S: Clone + Send + Sync + 'static,
{
    ResourceRoute {
        endpoint: Unbound::new(handler),
        input: H::signature().input,
        listing: None,
        completers: Completers(BTreeMap::new()),
        definition: Resource::default(),
        access: Access::default(),
        cache: CachePolicy::default(),
    }
}

/// A resource that is ready for [`McpRouter::resource`](crate::McpRouter::resource).
///
/// [`resource`] makes one. `S` is the state that it still needs.
#[must_use]
pub struct ResourceRoute<S = ()> {
    endpoint: Unbound<S>,
    input: Result<Input, String>,
    listing: Option<Unbound<S>>,
    completers: Completers<S>,
    definition: Resource,
    access: Access,
    cache: CachePolicy,
}

common_methods!(ResourceRoute);

impl<S: Clone + Send + Sync + 'static> ResourceRoute<S> {
    /// Sets its name for programs. The default is its URI.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.definition.name = name.into();
        self
    }

    /// Sets its media type. By default the handler's return type decides.
    pub fn mime_type(mut self, mime_type: impl Into<String>) -> Self {
        self.definition.mime_type = Some(mime_type.into());
        self
    }

    /// Adds hints for the client.
    pub fn annotations(mut self, annotations: Annotations) -> Self {
        self.definition.annotations = Some(annotations);
        self
    }

    /// Lets clients reuse what they read.
    pub fn cache(mut self, policy: CachePolicy) -> Self {
        self.cache = policy;
        self
    }

    /// Adds what the handler returns to `resources/list`, each time that is called.
    pub fn list<H, T>(mut self, handler: H) -> Self
    where
        H: Handler<T, S>,
        H::Output: Output<kind::Listing>,
        T: 'static,
    {
        self.listing = Some(Unbound::new(handler));
        self
    }

    /// Suggests values for a variable. The handler takes [`Completing`](crate::Completing).
    pub fn complete<H, T>(mut self, variable: impl Into<String>, handler: H) -> Self
    where
        H: Handler<T, S>,
        H::Output: Output<kind::Completion>,
        T: 'static,
    {
        self.completers
            .0
            .insert(variable.into(), Unbound::new(handler));
        self
    }

    pub(super) fn map<S2>(self, change: impl Fn(Unbound<S>) -> Unbound<S2>) -> ResourceRoute<S2> {
        let Self {
            endpoint,
            input,
            listing,
            completers,
            definition,
            access,
            cache,
        } = self;
        ResourceRoute {
            endpoint: change(endpoint),
            input,
            listing: listing.map(&change),
            completers: completers.map(change),
            definition,
            access,
            cache,
        }
    }

    pub(super) fn check(&self, uri: &str) -> Result<(), RegistrationError> {
        let check = || {
            let template = Template::parse(uri)?;
            let is_variable = |name: &str| template.variables().any(|variable| variable == name);
            let required = self.input.as_ref()?.schema()["required"].as_array();
            if let Some(field) = required
                .into_iter()
                .flatten()
                .find(|field| !field.as_str().is_some_and(is_variable))
            {
                return Err(format!(
                    "its handler needs the field {field}, which is not a variable of the URI"
                ));
            }
            self.completers.check(is_variable)
        };
        check().map_err(|fault| RegistrationError::invalid(uri, fault))?;
        self.access.check(uri)
    }
}

/// A resource or template that is being served.
pub(super) struct ResourceEntry {
    pub(super) template: Arc<Template>,
    pub(super) handler: Bound,
    pub(super) input: Arc<Input>,
    pub(super) listing: Option<Bound>,
    pub(super) completers: BTreeMap<String, Bound>,
    pub(super) access: Access,
    pub(super) listed: Listed,
    mime_type: Option<String>,
    meta: JsonObject,
    cache: CachePolicy,
}

impl ResourceEntry {
    pub(super) fn new(uri: &str, route: ResourceRoute) -> Result<Self, RegistrationError> {
        route.check(uri)?;
        let ResourceRoute {
            endpoint,
            input,
            listing,
            completers,
            mut definition,
            access,
            cache,
        } = route;
        let invalid = |fault| RegistrationError::invalid(uri, fault);
        let template = Arc::new(Template::parse(uri).map_err(invalid)?);
        definition.uri = uri.to_owned();
        if definition.name.is_empty() {
            definition.name = uri.to_owned();
        }
        let mut listed = json::to_value(&definition);
        if let Some(fields) = listed.as_object_mut().filter(|_| !template.is_literal()) {
            fields.remove("uri");
            fields.insert("uriTemplate".into(), uri.into());
        }
        Ok(Self {
            handler: with_variables(endpoint.bind(()), template.clone()),
            template,
            input: Arc::new(input.map_err(invalid)?),
            listing: listing.map(|listing| listing.bind(())),
            completers: completers.bind(),
            cache: cache.private_if(access.is_restricted()),
            access,
            listed: Listed::new(&listed),
            mime_type: definition.mime_type,
            meta: definition.meta.unwrap_or_default(),
        })
    }

    /// The variables of `uri`, as the handler's arguments.
    pub(super) fn arguments(&self, uri: &str) -> JsonObject {
        let values = self.template.matches(uri).unwrap_or_default();
        values
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value.into()))
            .collect()
    }

    pub(super) fn reply(
        &self,
        answer: &mut HandlerResponse,
        uri: &str,
    ) -> Result<Reply, ProtocolError> {
        if answer.status() == StatusCode::NOT_FOUND {
            return Err(not_found(uri));
        }
        answer.require_success()?;
        let mut contents: Vec<ResourceContents> = answer.take().unwrap_or_else(|| {
            let media_type = answer.media_type();
            let is_bytes = media_type.as_deref() == Some("application/octet-stream");
            let mut contents = match str::from_utf8(&answer.body) {
                Ok(text) if !is_bytes => ResourceContents::text(uri, text),
                _ => ResourceContents::blob(uri, &answer.body),
            };
            contents.mime_type = self.mime_type.clone().or(media_type.map(Into::into));
            vec![contents]
        });
        if contents.is_empty() {
            return Err(not_found(uri));
        }
        for part in &mut contents {
            if part.mime_type.is_none() {
                part.mime_type.clone_from(&self.mime_type);
            }
            for (key, value) in &self.meta {
                let own = part.meta.get_or_insert_default();
                own.entry(key).or_insert_with(|| value.clone());
            }
        }
        Ok(Reply::default()
            .member("contents", &contents)
            .cached(self.cache))
    }
}

pub(super) fn not_found(uri: &str) -> ProtocolError {
    ProtocolError::new(
        ErrorCode::RESOURCE_NOT_FOUND,
        format!("there is no resource {}", json::quote(uri)),
    )
    .with_data(json!({ "uri": uri }))
}

/// Puts the template's variables where `Path` and `Query` look for them.
fn with_variables(handler: Bound, template: Arc<Template>) -> Bound {
    if template.is_literal() {
        return handler;
    }
    let pattern: String = template
        .path_variables()
        .iter()
        .map(|name| format!("/{{{name}}}"))
        .collect();
    // Only axum's router can fill `Path`, so the call passes through one made for the template.
    let handler = match &*pattern {
        "" => handler,
        pattern => handler::through(handler, |service| Router::new().route(pattern, service)),
    };
    Arc::new(move |mut invocation: Invocation| {
        let values = template
            .matches(invocation.context.name().unwrap_or_default())
            .unwrap_or_default();
        let (in_path, in_query) =
            values.split_at(template.path_variables().len().min(values.len()));
        let parts = &mut invocation.parts;
        let mut uri = parts.uri.path().to_owned();
        if !in_path.is_empty() {
            let segment = |(_, value): &(_, String)| format!("/{}", escape(value));
            uri = in_path.iter().map(segment).collect();
            unroute(parts);
        }
        if template.has_query() {
            for ((name, value), lead) in in_query.iter().zip(once('?').chain(repeat('&'))) {
                uri.push_str(&format!("{lead}{name}={}", escape(value)));
            }
        } else if let Some(query) = parts.uri.query() {
            uri.extend(["?", query]);
        }
        parts.uri = uri.parse().unwrap_or_default();
        handler(invocation)
    })
}

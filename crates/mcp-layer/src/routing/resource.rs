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

/// Makes a resource, or a template of resources, from a [handler](crate::handler).
///
/// The handler gets a template's variables through axum's `Path` and `Query`, or as the fields of
/// its `Json<T>`. The values are decoded, so a value may hold a `/`. If the handler returns `None`
/// or a 404, there is no such resource. [`ResourceRoute`] has the resource's options.
///
/// A URI does not match the template if a path variable has a `..` segment. Nor does it match if a
/// variable that follows a `/` of the template's path is an absolute path.
///
/// ```
/// use axum::extract::Path;
/// use mcp_layer::{McpRouter, resource};
///
/// async fn item(Path(id): Path<u32>) -> Option<String> {
///     (id < 100).then(|| format!("Item {id}"))
/// }
///
/// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
///     .resource("shop://items/{id}", resource(item));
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
/// Make it with [`resource`]. `S` is the state that the resource still needs.
///
/// # Examples
///
/// Describe the resource:
///
/// ```
/// # use mcp_layer::{ResourceRoute, protocol::Icon, resource};
/// let mut menu: ResourceRoute = resource(async || "# Teas")
///     .name("menu")
///     .title("This week's menu")
///     .description("The teas on sale, with their prices")
///     .mime_type("text/markdown")
///     .icon(Icon::new("https://shop.example.com/menu.png"))
///     .meta("com.example/team", "sales");
/// menu.meta_mut().entry("com.example/pinned").or_insert(true.into());
/// ```
///
/// Say who may read it:
///
/// ```
/// # use mcp_layer::{ResourceRoute, resource};
/// # async fn profile() -> &'static str { "" }
/// # async fn orders() -> &'static str { "" }
/// # async fn ledger() -> &'static str { "" }
/// let profile: ResourceRoute = resource(profile).require_caller();
/// let orders: ResourceRoute = resource(orders).scope("orders:read");
/// let ledger: ResourceRoute =
///     resource(ledger).visible_when(|caller| caller.is_some_and(|it| it.has_scope("staff")));
/// ```
///
/// Give it its own middleware and state:
///
/// ```
/// # use axum::{extract::{Request, State}, middleware::{self, Next}, response::Response};
/// # use mcp_layer::{ResourceRoute, resource};
/// # async fn log_call(request: Request, next: Next) -> Response { next.run(request).await }
/// let hours: ResourceRoute = resource(async |State(hours): State<&'static str>| hours)
///     .layer(middleware::from_fn(log_call))
///     .with_state("9 to 5");
/// ```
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
    /// Sets the resource's name for programs. The default is its URI. See the
    /// [examples](Self#examples).
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.definition.name = name.into();
        self
    }

    /// Sets the resource's media type. By default the handler's return type decides. See the
    /// [examples](Self#examples).
    pub fn mime_type(mut self, mime_type: impl Into<String>) -> Self {
        self.definition.mime_type = Some(mime_type.into());
        self
    }

    /// Sets hints for the client, such as who the resource is meant for.
    ///
    /// ```
    /// # use mcp_layer::{ResourceRoute, protocol::{Annotations, Role}, resource};
    /// let mut hints = Annotations::default();
    /// hints.audience = vec![Role::Assistant];
    /// hints.priority = Some(0.9);
    /// let rules: ResourceRoute = resource(async || "Refund within 30 days.").annotations(hints);
    /// ```
    pub fn annotations(mut self, annotations: Annotations) -> Self {
        self.definition.annotations = Some(annotations);
        self
    }

    /// Lets 2026-07-28 clients cache the contents that they read.
    ///
    /// ```
    /// # use mcp_layer::{CachePolicy, ResourceRoute, resource};
    /// # use std::time::Duration;
    /// let an_hour = CachePolicy::public(Duration::from_secs(3600));
    /// let about: ResourceRoute = resource(async || "We sell tea.").cache(an_hour);
    /// ```
    pub fn cache(mut self, policy: CachePolicy) -> Self {
        self.cache = policy;
        self
    }

    /// Lists the resources that a template stands for. The handler runs for each `resources/list`
    /// request, and the resources that it returns are added to the list.
    ///
    /// ```
    /// # use axum::extract::Path;
    /// # use mcp_layer::{McpRouter, protocol::Resource, resource};
    /// # async fn guide(Path(name): Path<String>) -> String { name }
    /// async fn all_guides() -> Vec<Resource> {
    ///     vec![Resource::new("docs://guides/install", "install")]
    /// }
    ///
    /// let mcp: McpRouter = McpRouter::new("docs", "1.0.0")
    ///     .resource("docs://guides/{name}", resource(guide).list(all_guides));
    /// ```
    pub fn list<H, T>(mut self, handler: H) -> Self
    where
        H: Handler<T, S>,
        H::Output: Output<kind::Listing>,
        T: 'static,
    {
        self.listing = Some(Unbound::new(handler));
        self
    }

    /// Suggests values while the user types a variable of the template. The handler takes
    /// [`Completing`](crate::Completing).
    ///
    /// ```
    /// # use axum::extract::Path;
    /// # use mcp_layer::{Completing, McpRouter, resource};
    /// # async fn guide(Path(name): Path<String>) -> String { name }
    /// async fn names(completing: Completing) -> Vec<String> {
    ///     let known = ["install", "upgrade"].into_iter();
    ///     known.filter(|name| name.starts_with(completing.typed())).map(String::from).collect()
    /// }
    ///
    /// let mcp: McpRouter = McpRouter::new("docs", "1.0.0")
    ///     .resource("docs://guides/{name}", resource(guide).complete("name", names));
    /// ```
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

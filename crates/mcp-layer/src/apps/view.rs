use crate::{
    McpRouter, ResourceRoute, ToolRoute,
    protocol::{ClientCapabilities, JsonObject},
    resource,
};
use axum::response::{Html, IntoResponse};
use bytes::Bytes;
use serde_json::{Value, json};
use std::future::ready;

/// The extension's identifier.
pub const EXTENSION: &str = "io.modelcontextprotocol/ui";
/// The media type of a view.
pub const MIME_TYPE: &str = "text/html;profile=mcp-app";

const SCHEME: &str = "ui://";

/// Whether a client says that it shows views. Some hosts show them without saying so.
pub fn is_supported(client: &ClientCapabilities) -> bool {
    let types = (client.extensions.get(EXTENSION)).and_then(|it| it["mimeTypes"].as_array());
    types.is_some_and(|types| types.iter().any(|it| it == MIME_TYPE))
}

/// Who a host lets call a tool.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Visibility {
    /// The model and the server's views. Hosts assume this by default.
    ModelAndApp,
    /// The model only.
    Model,
    /// The server's views only. The model is not told of the tool.
    App,
}

impl Visibility {
    pub(super) fn set_on<S: Clone + Send + Sync + 'static>(
        self,
        mut tool: ToolRoute<S>,
    ) -> ToolRoute<S> {
        settings(tool.meta_mut())["visibility"] = match self {
            Self::ModelAndApp => json!(["model", "app"]),
            Self::Model => json!(["model"]),
            Self::App => json!(["app"]),
        };
        tool
    }
}

/// A feature of the browser that a view can ask for. A host may refuse it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Permission {
    /// The camera.
    Camera,
    /// The microphone.
    Microphone,
    /// The device's location.
    Geolocation,
    /// Writing to the clipboard.
    ClipboardWrite,
}

/// An HTML page that shows a tool's results. Give it to [`McpRouter::tool_with_view`].
///
/// # Origins
///
/// A host blocks the page from every other origin until the view names that origin. An origin looks
/// like `https://api.example.com` or `https://*.example.com`. The four methods that take an origin
/// panic if it is empty, or could be read as several origins.
///
/// ```
/// # use mcp_layer::apps::View;
/// # const MAP_HTML: &str = "<!doctype html>";
/// let view: View = View::new(MAP_HTML)
///     .connect_domain("https://api.example.com")
///     .resource_domain("https://*.tiles.example.com")
///     .frame_domain("https://video.example.com")
///     .base_uri_domain("https://cdn.example.com");
/// ```
#[derive(Debug)]
#[must_use]
pub struct View<S = ()> {
    resource: ResourceRoute<S>,
    uri: Option<String>,
}

impl<S: Clone + Send + Sync + 'static> View<S> {
    /// A view with this HTML document, such as `include_str!("chart.html")`. Every client of the
    /// endpoint can read the document.
    ///
    /// ```
    /// # use mcp_layer::apps::{Permission, View};
    /// let view: View = View::new("<!doctype html><p>Finding the nearest shop…</p>")
    ///     .permission(Permission::Geolocation)
    ///     .sandbox_domain("shop.views.example.com")
    ///     .prefers_border(true);
    /// ```
    pub fn new(html: impl Into<Bytes>) -> Self {
        let html = Html(html.into());
        let page = resource(move || ready(html.clone().into_response()));
        Self::from_resource(page.description("A page that shows a tool's results"))
    }

    /// A view whose HTML is the text of this resource. The resource can have state, scopes and a
    /// cache policy.
    ///
    /// ```
    /// # use mcp_layer::{apps::View, resource};
    /// let page = resource(async || "<!doctype html><h1>Admin</h1>").scope("admin");
    /// let view: View = View::from_resource(page);
    /// ```
    pub fn from_resource(resource: ResourceRoute<S>) -> Self {
        Self {
            resource: resource.mime_type(MIME_TYPE),
            uri: None,
        }
    }

    /// Sets the view's URI.
    ///
    /// The default is `ui://views/NAME`, where `NAME` is the tool's name without any prefix from
    /// [`nest`](McpRouter::nest). If two routers each have a tool of that name, give one of the
    /// views another URI.
    ///
    /// ```
    /// # use mcp_layer::apps::View;
    /// # const CHART_HTML: &str = "<!doctype html>";
    /// let view: View = View::new(CHART_HTML)
    ///     .uri("ui://billing/chart");
    /// ```
    ///
    /// # Panics
    ///
    /// If the URI does not start with `ui://`, or is a template.
    #[track_caller]
    pub fn uri(mut self, uri: impl Into<String>) -> Self {
        let uri = uri.into();
        assert!(
            uri.starts_with(SCHEME) && !uri.contains('{'),
            "a view's URI looks like `ui://shop/chart`, not {uri:?}"
        );
        self.uri = Some(uri);
        self
    }

    /// Lets the page use `fetch` and WebSockets with this [origin](Self#origins).
    #[track_caller]
    pub fn connect_domain(self, origin: &str) -> Self {
        self.allow("connectDomains", origin)
    }

    /// Lets the page load scripts, styles, images, fonts and media from this
    /// [origin](Self#origins).
    #[track_caller]
    pub fn resource_domain(self, origin: &str) -> Self {
        self.allow("resourceDomains", origin)
    }

    /// Lets the page hold frames from this [origin](Self#origins).
    #[track_caller]
    pub fn frame_domain(self, origin: &str) -> Self {
        self.allow("frameDomains", origin)
    }

    /// Lets the page name this [origin](Self#origins) in its `<base>`.
    #[track_caller]
    pub fn base_uri_domain(self, origin: &str) -> Self {
        self.allow("baseUriDomains", origin)
    }

    /// Asks the host for a feature of the browser. See [`new`](Self::new) for an example.
    pub fn permission(mut self, permission: Permission) -> Self {
        let name = match permission {
            Permission::Camera => "camera",
            Permission::Microphone => "microphone",
            Permission::Geolocation => "geolocation",
            Permission::ClipboardWrite => "clipboardWrite",
        };
        object(&mut self.settings()["permissions"])[name] = json!({});
        self
    }

    /// Asks the host to serve the page from this domain. Each host has its own rules for the
    /// domain. See [`new`](Self::new) for an example.
    pub fn sandbox_domain(mut self, domain: impl Into<String>) -> Self {
        self.settings()["domain"] = domain.into().into();
        self
    }

    /// Says whether the host should put a border and a background around the page. See
    /// [`new`](Self::new) for an example.
    pub fn prefers_border(mut self, prefers_border: bool) -> Self {
        self.settings()["prefersBorder"] = prefers_border.into();
        self
    }

    /// Hosts join these into a `Content-Security-Policy`, where such characters would say more.
    #[track_caller]
    fn allow(mut self, list: &str, origin: &str) -> Self {
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b";,'\"".contains(&byte);
        assert!(
            !origin.is_empty() && origin.bytes().all(is_plain),
            "an origin looks like `https://api.example.com`, not {origin:?}"
        );
        match &mut object(&mut self.settings()["csp"])[list] {
            Value::Array(origins) => origins.push(origin.into()),
            unset => *unset = json!([origin]),
        }
        self
    }

    fn settings(&mut self) -> &mut Value {
        settings(self.resource.meta_mut())
    }

    #[track_caller]
    pub(super) fn add_to(
        self,
        router: McpRouter<S>,
        name: String,
        mut tool: ToolRoute<S>,
    ) -> McpRouter<S> {
        let uri = (self.uri).unwrap_or_else(|| format!("{SCHEME}views/{name}"));
        settings(tool.meta_mut())["resourceUri"] = uri.as_str().into();
        (router.tool(name, tool))
            .resource(uri, self.resource)
            .extension(EXTENSION, json!({}))
    }
}

/// The object `_meta.ui`, with what has been put there by hand.
fn settings(meta: &mut JsonObject) -> &mut Value {
    object(meta.entry("ui").or_insert(Value::Null))
}

fn object(value: &mut Value) -> &mut Value {
    if !value.is_object() {
        *value = json!({});
    }
    value
}

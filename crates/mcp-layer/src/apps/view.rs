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
    /// The model and the server's views. Hosts assume this.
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

/// An HTML page that shows a tool's results.
///
/// A host lets the page reach no other origin until that is allowed here. An origin looks like
/// `https://api.example.com` or `https://*.example.com`. The methods that take one panic if it is
/// empty or could be read as several.
#[derive(Debug)]
#[must_use]
pub struct View<S = ()> {
    resource: ResourceRoute<S>,
    uri: Option<String>,
}

impl<S: Clone + Send + Sync + 'static> View<S> {
    /// A view that is this HTML document, such as `include_str!("chart.html")`. Every client of the
    /// endpoint can read it.
    pub fn new(html: impl Into<Bytes>) -> Self {
        let html = Html(html.into());
        let page = resource(move || ready(html.clone().into_response()));
        Self::from_resource(page.description("A page that shows a tool's results"))
    }

    /// A view whose HTML is the text of this resource, which can have state, scopes and a cache policy.
    pub fn from_resource(resource: ResourceRoute<S>) -> Self {
        Self {
            resource: resource.mime_type(MIME_TYPE),
            uri: None,
        }
    }

    /// Sets its URI. The default comes from the tool's name, without any prefix from
    /// [`nest`](McpRouter::nest).
    ///
    /// # Panics
    ///
    /// If it does not start with `ui://`, or is a template.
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

    /// Lets the page use `fetch` and WebSockets with this origin.
    #[track_caller]
    pub fn connect_domain(self, origin: &str) -> Self {
        self.allow("connectDomains", origin)
    }

    /// Lets the page load scripts, styles, images, fonts and media from this origin.
    #[track_caller]
    pub fn resource_domain(self, origin: &str) -> Self {
        self.allow("resourceDomains", origin)
    }

    /// Lets the page hold frames from this origin.
    #[track_caller]
    pub fn frame_domain(self, origin: &str) -> Self {
        self.allow("frameDomains", origin)
    }

    /// Lets the page name this origin in its `<base>`.
    #[track_caller]
    pub fn base_uri_domain(self, origin: &str) -> Self {
        self.allow("baseUriDomains", origin)
    }

    /// Asks for a feature of the browser.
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

    /// Asks that the page is served from this domain. Each host has its own rules for it.
    pub fn sandbox_domain(mut self, domain: impl Into<String>) -> Self {
        self.settings()["domain"] = domain.into().into();
        self
    }

    /// Says whether the host should put a border and a background around the page.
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

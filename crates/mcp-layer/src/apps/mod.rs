//! MCP Apps: a tool's result shown in an HTML view. Needs the feature `apps`.
//!
//! A view is one HTML document. A host that supports the extension loads the view into a sandboxed
//! frame, and hands it the tool's result with `postMessage`. The view can call the server's tools
//! in the same way. Other hosts show the result as usual, so the result must make sense without the
//! view.
//!
//! ```
//! use mcp_layer::{McpRouter, apps::{View, Visibility}, tool};
//! use serde_json::json;
//!
//! let sales = async || json!({ "cups": [42, 51, 47] });
//! let view = View::new("<!doctype html><p>…</p>").connect_domain("https://api.example.com");
//! let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
//!     .tool_with_view("chart", tool(sales).description("Chart this week's sales"), view)
//!     .tool("refresh", tool(sales).description("Reload").ui_visibility(Visibility::App));
//! ```
//!
//! Return a JSON object from the tool. In the page, use the `App` class of the npm package
//! `@modelcontextprotocol/ext-apps` to talk to the host. Every client of the endpoint can read the
//! HTML, so keep data and secrets out of it.
//!
//! # Where to look
//!
//! | to | see |
//! |---|---|
//! | add a tool with a view | [`McpRouter::tool_with_view`] |
//! | let the page reach other origins, or use the camera | [`View`] |
//! | guard or generate the page | [`View::from_resource`] |
//! | offer a tool only to views | [`ToolRoute::ui_visibility`] |
//! | send data that only the view needs | [`ResultMeta`](crate::ResultMeta) |
//! | learn whether a client shows views | [`is_supported`] |

mod view;

pub use self::view::{EXTENSION, MIME_TYPE, Permission, View, Visibility, is_supported};

use crate::{McpRouter, ToolRoute};

impl<S: Clone + Send + Sync + 'static> McpRouter<S> {
    /// Adds a tool whose results hosts show in this view. Needs the feature `apps`.
    ///
    /// The view becomes the resource `ui://views/NAME`, and the server declares the extension.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, apps::View, tool};
    /// # use serde_json::json;
    /// # const CHART_HTML: &str = "<!doctype html>";
    /// let sales = tool(async || json!({ "cups": [42, 51, 47] }));
    /// let mcp: McpRouter =
    ///     McpRouter::new("shop", "1.0.0").tool_with_view("chart", sales, View::new(CHART_HTML));
    /// ```
    ///
    /// # Panics
    ///
    /// If [`tool`](Self::tool) would panic, or the view's URI is taken.
    #[track_caller]
    pub fn tool_with_view(
        self,
        name: impl Into<String>,
        tool: ToolRoute<S>,
        view: View<S>,
    ) -> Self {
        view.add_to(self, name.into(), tool)
    }
}

impl<S: Clone + Send + Sync + 'static> ToolRoute<S> {
    /// Tells hosts whether the model, the server's views or both may call the tool. Needs the
    /// feature `apps`.
    ///
    /// **This is not access control.** Any client can list and call the tool. A host that does not
    /// know the extension shows the tool to the model. Guard the tool with [`scope`](Self::scope).
    ///
    /// ```
    /// # use mcp_layer::{ToolRoute, apps::Visibility, tool};
    /// # async fn next_page() {}
    /// let next_page: ToolRoute = tool(next_page)
    ///     .description("Load more rows of the table")
    ///     .ui_visibility(Visibility::App);
    /// ```
    pub fn ui_visibility(self, visibility: Visibility) -> Self {
        visibility.set_on(self)
    }
}

//! MCP Apps: a tool's result shown in an HTML view. Needs the feature `apps`.
//!
//! A host that supports the extension loads the view into a sandboxed frame and hands it the
//! result. Other hosts show the result as usual, so it must make sense without the view.
//!
//! ```
//! use mcp_layer::{McpRouter, apps::{View, Visibility}, tool};
//!
//! let view = View::new("<!doctype html><p>…</p>").connect_domain("https://api.example.com");
//! let mcp: McpRouter = McpRouter::new("sales", "1.0.0")
//!     .tool_with_view("chart", tool(async || "12, 19, 7"), view)
//!     .tool("refresh", tool(async || "12, 19, 8").ui_visibility(Visibility::App));
//! ```

mod view;

pub use self::view::{EXTENSION, MIME_TYPE, Permission, View, Visibility, is_supported};

use crate::{McpRouter, ToolRoute};

impl<S: Clone + Send + Sync + 'static> McpRouter<S> {
    /// Adds a tool whose results hosts show in this view. Needs the feature `apps`.
    ///
    /// The view becomes the resource `ui://views/NAME`, and the server declares the extension.
    ///
    /// # Panics
    ///
    /// Where [`tool`](Self::tool) would, and if the view's URI is taken.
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
    /// **This is not access control.** Any client can list and call the tool, and a host that does
    /// not know the extension shows it to the model. Guard it with [`scope`](Self::scope).
    pub fn ui_visibility(self, visibility: Visibility) -> Self {
        visibility.set_on(self)
    }
}

//! The tools, prompts and resources that the conformance suite's scenarios name.

mod asking;
mod catalogue;
mod media;
mod tasks;
mod tools;

use crate::state::AppState;
use mcp_layer::McpRouter;

pub(crate) fn router() -> McpRouter<AppState> {
    tools::router()
        .merge(asking::router())
        .merge(catalogue::router())
        .merge(tasks::router())
}

//! Names of requests and notifications, as they stand in the `method` of a JSON-RPC message.
//!
//! ```
//! use mcp_layer_protocol::method;
//!
//! let request = serde_json::json!({ "jsonrpc": "2.0", "id": 1, "method": method::LIST_TOOLS });
//! assert_eq!(request["method"], "tools/list");
//! ```
//!
//! The types of their parameters and results are in the [crate's root](crate).

macro_rules! methods {
    ($($name:ident = $method:literal,)*) => {
        $(
            #[doc = concat!("`", $method, "`")]
            pub const $name: &str = $method;
        )*
    };
}

methods! {
    INITIALIZE = "initialize",
    INITIALIZED = "notifications/initialized",
    DISCOVER = "server/discover",
    PING = "ping",
    CANCELLED = "notifications/cancelled",
    PROGRESS = "notifications/progress",
    LOG = "notifications/message",
    SET_LEVEL = "logging/setLevel",
    LIST_TOOLS = "tools/list",
    CALL_TOOL = "tools/call",
    TOOLS_CHANGED = "notifications/tools/list_changed",
    LIST_PROMPTS = "prompts/list",
    GET_PROMPT = "prompts/get",
    PROMPTS_CHANGED = "notifications/prompts/list_changed",
    LIST_RESOURCES = "resources/list",
    LIST_RESOURCE_TEMPLATES = "resources/templates/list",
    READ_RESOURCE = "resources/read",
    SUBSCRIBE = "resources/subscribe",
    UNSUBSCRIBE = "resources/unsubscribe",
    RESOURCES_CHANGED = "notifications/resources/list_changed",
    RESOURCE_UPDATED = "notifications/resources/updated",
    COMPLETE = "completion/complete",
    LISTEN = "subscriptions/listen",
    LISTEN_ACKNOWLEDGED = "notifications/subscriptions/acknowledged",
    SAMPLE = "sampling/createMessage",
    ELICIT = "elicitation/create",
    LIST_ROOTS = "roots/list",
    GET_TASK = "tasks/get",
    UPDATE_TASK = "tasks/update",
    CANCEL_TASK = "tasks/cancel",
    TASK_STATUS = "notifications/tasks",
}

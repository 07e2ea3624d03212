//! Which methods are the layer's, and which an application may define.

use crate::protocol::method;

const MAX_NAME_LENGTH: usize = 128;

/// The requests that the layer serves, most frequent first.
pub(super) const REQUESTS: &[&str] = &[
    method::CALL_TOOL,
    method::LIST_TOOLS,
    method::PING,
    method::INITIALIZE,
    method::DISCOVER,
    method::READ_RESOURCE,
    method::LIST_RESOURCES,
    method::LIST_RESOURCE_TEMPLATES,
    method::SUBSCRIBE,
    method::UNSUBSCRIBE,
    method::GET_PROMPT,
    method::LIST_PROMPTS,
    method::COMPLETE,
    method::SET_LEVEL,
    method::LISTEN,
    method::GET_TASK,
    method::UPDATE_TASK,
    method::CANCEL_TASK,
];

/// The notifications that the layer sends or takes.
const NOTIFICATIONS: &[&str] = &[
    method::INITIALIZED,
    method::CANCELLED,
    method::PROGRESS,
    method::LOG,
    method::TOOLS_CHANGED,
    method::PROMPTS_CHANGED,
    method::RESOURCES_CHANGED,
    method::RESOURCE_UPDATED,
    method::LISTEN_ACKNOWLEDGED,
    method::TASK_STATUS,
];

/// Says why an application cannot define a method of this name, if it cannot.
pub(crate) fn check_own_method(name: &str) -> Result<(), &'static str> {
    if NOTIFICATIONS.contains(&name) || REQUESTS.contains(&name) || name.starts_with("rpc.") {
        return Err("that method belongs to the protocol");
    }
    // A stateless client repeats the name in a header.
    let is_plain = name.bytes().all(|byte| byte.is_ascii_graphic());
    if !is_plain || !(1..=MAX_NAME_LENGTH).contains(&name.len()) {
        return Err("a method's name is 1 to 128 visible ASCII characters");
    }
    Ok(())
}

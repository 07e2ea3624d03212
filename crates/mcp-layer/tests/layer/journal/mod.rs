//! A handler that asks does the same in a session, by replay and as a task.

mod agreement;
mod differences;
mod formats;
mod random;

use crate::ways::{Effects, Played, WAYS, Way, agree};
use mcp_layer::{AskError, RequestContext};

type Outcome = Result<String, AskError>;

async fn play<F: Future<Output = Outcome> + Send + 'static>(
    way: Way,
    handler: fn(RequestContext, Effects) -> F,
) -> (Played, Vec<String>) {
    way.play_with_effects(handler, agree).await
}

/// Requires this result and these effects, in the order of their names, in every way.
async fn assert_same<F: Future<Output = Outcome> + Send + 'static>(
    handler: fn(RequestContext, Effects) -> F,
    text: &str,
    effects: &[&str],
) {
    for way in WAYS {
        let (played, had) = play(way, handler).await;
        assert_eq!(played.text(), text, "{way:?}");
        assert_eq!(had, effects, "{way:?}");
    }
}

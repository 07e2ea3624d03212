//! Runs a handler that has no stream and no result on the wire, such as that of a notification.

use super::{CallInfo, Phase, Shared};
use std::{future::poll_fn, pin::pin, sync::Arc};

/// Ends the call when the handler has finished, or is dropped.
struct Ending(Arc<Shared>);

impl Drop for Ending {
    fn drop(&mut self) {
        if self.0.goes_on() {
            self.0.set_phase(Phase::Dropped);
        }
        self.0.channel.discard();
    }
}

/// The steps that the handler sends are dropped.
pub(crate) async fn run_streamless<F: Future>(
    info: CallInfo,
    handler: impl FnOnce(Arc<Shared>) -> F,
) -> F::Output {
    let ending = Ending(Shared::new(info, false));
    let shared = &ending.0;
    let mut handler = pin!(handler(shared.clone()));
    let output = poll_fn(|cx| {
        let polled = handler.as_mut().poll(cx);
        while polled.is_pending() && shared.channel.poll_receive(cx).is_some() {}
        polled
    });
    let output = output.await;
    shared.set_phase(Phase::Finished);
    output
}

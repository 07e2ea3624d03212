//! A handler while it runs: its steps, its journal, and the runner that polls it.

mod calls;
mod channel;
mod faults;
mod info;
mod journal;
mod keys;
mod runner;
mod step;
mod streamless;

pub(crate) use self::{
    calls::{Admission, Calls},
    faults::AskFault,
    info::{Asking, CallInfo, Client, Profile},
    journal::{
        Course, Digests, Ending, EntryId, Found, Journal, LogCounts, LooseAnswer, Place, Record,
        RecordV1, Turn, Use,
    },
    keys::Keys,
    runner::{Fill, Halt, Runner, Sink},
    step::{Answer, Ask, LogPlace, Notification, Outcome, Rejection, Save, Step},
    streamless::run_streamless,
};

use self::{channel::Channel, faults::AskFaults};
use crate::{
    CallId, ProtocolError,
    message::{Reply, Report},
    protocol::{Level, ProtocolVersion, RequestId},
    telemetry::Observation,
};
use futures_util::future::BoxFuture;
use parking_lot::{Mutex, MutexGuard};
use std::{
    sync::{Arc, OnceLock},
    task::{Context, Poll},
};

tokio::task_local! {
    /// Tells a handler's own code from that of the tasks that it spawned.
    static POLLED_CALL: CallId;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    /// In its layers and extractors.
    Admitting,
    /// In a route of the application, where we cannot see the handler's body start.
    InRoute,
    InHandler,
    Finished,
    /// Dropped before it finished.
    Dropped,
}

pub(crate) struct Shared {
    pub(crate) info: CallInfo,
    pub(crate) channel: Channel,
    pub(crate) begins_as_task: bool,
    pub(crate) state: Mutex<CallState>,
}

pub(crate) struct CallState {
    phase: Phase,
    pub(crate) log_level: Option<Level>,
    /// Progress is wanted even without a token.
    pub(crate) is_task: bool,
    pub(crate) journal: Journal,
    pub(crate) faults: AskFaults,
}

impl Shared {
    fn new(info: CallInfo, begins_as_task: bool) -> Arc<Self> {
        let state = Mutex::new(CallState {
            phase: Phase::Admitting,
            log_level: info.log_level,
            is_task: false,
            journal: Journal::new(info.version.is_stateless()),
            faults: AskFaults::default(),
        });
        Arc::new(Self {
            info,
            channel: Channel::default(),
            begins_as_task,
            state,
        })
    }

    pub(crate) fn phase(&self) -> Phase {
        self.state.lock().phase
    }

    /// Whether its handler is still there, and is not being dropped.
    pub(crate) fn goes_on(&self) -> bool {
        !matches!(self.phase(), Phase::Finished | Phase::Dropped)
    }

    pub(crate) fn is_polled_here(&self) -> bool {
        POLLED_CALL.try_with(|call| *call == self.info.call_id) == Ok(true)
    }

    pub(crate) fn set_phase(&self, phase: Phase) {
        self.state.lock().phase = phase;
    }
}

/// A request that is being served. Dropping it cancels the handler.
pub(crate) struct Call {
    id: RequestId,
    handler: Option<RunningHandler>,
    outcome: Option<Box<Outcome>>,
    observation: Observation,
}

struct RunningHandler {
    /// `None` once it has finished.
    future: Option<BoxFuture<'static, Outcome>>,
    shared: Arc<Shared>,
    progress: Option<f64>,
    report_head: OnceLock<Box<[u8]>>,
    /// An earlier round has left it a record.
    is_replay: bool,
}

impl Call {
    /// A call that needs no handler.
    pub(crate) fn ready(
        id: RequestId,
        answer: Result<Reply, ProtocolError>,
        observation: Observation,
    ) -> Self {
        Self {
            id,
            handler: None,
            outcome: Some(Box::new(answer.into())),
            observation,
        }
    }

    /// Nothing runs until the call is polled.
    pub(crate) fn new(
        info: CallInfo,
        begins_as_task: bool,
        observation: Observation,
        run: impl FnOnce(Arc<Shared>) -> BoxFuture<'static, Outcome>,
    ) -> Self {
        let id = info.request_id.clone();
        let shared = Shared::new(info, begins_as_task);
        let future = Some(run(shared.clone()));
        Self {
            id,
            handler: Some(RunningHandler {
                future,
                shared,
                progress: None,
                report_head: OnceLock::new(),
                is_replay: false,
            }),
            outcome: None,
            observation,
        }
    }

    pub(crate) fn id(&self) -> &RequestId {
        &self.id
    }

    pub(crate) fn call_id(&self) -> Option<CallId> {
        Some(self.info()?.call_id)
    }

    pub(crate) fn tenant(&self) -> Option<&str> {
        self.info()?.tenant.as_deref()
    }

    pub(crate) fn has_handler(&self) -> bool {
        self.handler.is_some()
    }

    fn info(&self) -> Option<&CallInfo> {
        Some(&self.handler.as_ref()?.shared.info)
    }

    fn state(&self) -> Option<MutexGuard<'_, CallState>> {
        Some(self.handler.as_ref()?.shared.state.lock())
    }

    /// How far the call had come when it was last polled.
    pub(crate) fn phase(&self) -> Phase {
        self.state().map_or(Phase::Finished, |state| state.phase)
    }

    pub(crate) fn set_log_level(&self, level: Level) {
        if let Some(mut state) = self.state() {
            state.log_level = state.log_level.and(Some(level));
        }
    }

    pub(crate) fn set_is_task(&self) {
        if let Some(mut state) = self.state() {
            state.is_task = true;
            state.journal.stop_saving();
            state.log_level = None;
        }
    }

    /// Works on the journal, unless the handler is gone.
    pub(crate) fn with_journal<T>(&self, work: impl FnOnce(&mut Journal) -> T) -> Option<T> {
        Some(work(&mut self.state()?.journal))
    }

    /// The call is about to be dropped, and another process will go on with it.
    pub(crate) fn leave(&mut self) {
        self.observation.finish_as("handed_over");
    }

    /// Goes on from what earlier rounds did.
    pub(crate) fn go_on_from(&mut self, record: Record) {
        if let Some(handler) = &mut self.handler {
            (handler.progress, handler.is_replay) = (record.progress, true);
            handler.shared.state.lock().journal.go_on_from(record);
        }
    }

    /// Ends this round, unless a `once` is running, and gives what the next must remember.
    pub(crate) fn suspend(&mut self) -> Option<(CallId, Record)> {
        let handler = self.handler.as_ref()?;
        let record = self.state()?.journal.end_round(handler.progress)?;
        let call_id = handler.shared.info.call_id;
        self.handler = None;
        self.observation.finish_as("input_required");
        Some((call_id, record))
    }

    /// Drops the handler, and ends the call with `error`.
    fn fail(&mut self, error: ProtocolError) -> Outcome {
        self.handler = None;
        let answer = Err(error);
        self.observation.finish(&answer);
        answer.into()
    }

    /// The call is about to be dropped for an error that has been logged.
    pub(crate) fn refuse(&mut self, error: &ProtocolError) {
        self.observation.fail(error);
    }

    /// A progress report as its client can read it, unless the client has no use for it.
    pub(crate) fn report<'a>(
        &'a self,
        progress: f64,
        total: Option<f64>,
        message: Option<&'a str>,
    ) -> Option<Report<'a>> {
        let handler = self.handler.as_ref()?;
        let info = &handler.shared.info;
        let token = info.progress_token.as_ref()?;
        Some(Report {
            head: handler.report_head.get_or_init(|| Report::head(token)),
            progress,
            total,
            message: message.filter(|_| info.version >= ProtocolVersion::V2025_03_26),
        })
    }

    /// About how many bytes of output it has not handed over.
    fn output_bytes(&self) -> usize {
        let queued = self
            .handler
            .as_ref()
            .map_or(0, |handler| handler.shared.channel.bytes());
        queued + self.outcome.as_deref().map_or(0, Outcome::bytes)
    }

    /// Polls the handler once. Its steps stay in its channel.
    fn poll_handler(&mut self, cx: &mut Context<'_>) {
        if let Some(handler) = &mut self.handler
            && let Poll::Ready(outcome) = self.observation.span().in_scope(|| handler.poll(cx))
        {
            self.outcome = Some(handler.finish(outcome));
        }
    }

    /// Runs the handler until it has a step. Not to be called after `Done`.
    fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<Step> {
        let mut was_polled = false;
        while let Some(handler) = &mut self.handler {
            let channel = &handler.shared.channel;
            let step = match channel.try_receive() {
                Some(step) => step,
                None if handler.future.is_none() => break,
                None if !was_polled => {
                    was_polled = true;
                    self.poll_handler(cx);
                    continue;
                }
                // Clones of the context may send from other tasks, so wait on the channel too.
                None => match channel.poll_receive(cx) {
                    Some(step) => step,
                    None => return Poll::Pending,
                },
            };
            // Taking a step makes room, which the handler may be waiting for.
            was_polled = false;
            match handler.admit(step) {
                Some(Step::Done(outcome)) => {
                    self.handler = None;
                    self.outcome = Some(outcome);
                }
                Some(step) => return Poll::Ready(step),
                None => {}
            }
        }
        let Some(outcome) = self.outcome.take() else {
            return Poll::Pending;
        };
        self.observation.finish(&outcome.reply);
        Poll::Ready(Step::Done(outcome))
    }
}

impl Drop for RunningHandler {
    fn drop(&mut self) {
        if self.future.is_some() {
            self.shared.set_phase(Phase::Dropped);
        }
        // The handler is gone before the work that it spawned is told so.
        self.future = None;
        self.shared.channel.discard();
    }
}

impl RunningHandler {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Outcome> {
        let Some(future) = &mut self.future else {
            return Poll::Pending;
        };
        let Shared { info, state, .. } = &*self.shared;
        if self.is_replay {
            state.lock().journal.set_is_handler_polled(true);
        }
        let polled = POLLED_CALL.sync_scope(info.call_id, || future.as_mut().poll(cx));
        if self.is_replay {
            state.lock().journal.set_is_handler_polled(false);
        }
        if polled.is_pending() {
            state.lock().faults.note_wait();
        }
        polled
    }

    /// The specification has progress grow, which also keeps a replay from repeating it.
    fn admit(&mut self, step: Step) -> Option<Step> {
        if let Step::Notify(Notification::Progress { progress, .. }) = step {
            if self.progress.is_some_and(|last| progress <= last) {
                return None;
            }
            self.progress = Some(progress);
        }
        Some(step)
    }

    fn finish(&mut self, mut outcome: Outcome) -> Box<Outcome> {
        self.future = None;
        let mut state = self.shared.state.lock();
        let phase = std::mem::replace(&mut state.phase, Phase::Finished);
        if self.shared.info.version.is_stateless()
            && let Some(fault) = state.faults.cause_of(&outcome)
        {
            outcome = Err(fault).into();
        }
        if phase == Phase::InHandler {
            // A handler's own 401 is a failure like any other, in every era and however soon it comes.
            outcome.denial = None;
        }
        // A route's own guards and its handler cannot be told apart, except by what the run came to.
        let is_of_guards = match (phase, state.journal.is_before_its_steps()) {
            (Phase::Admitting, _) => true,
            (Phase::InRoute, Some(is_before)) => is_before,
            _ => outcome.denial.is_some(),
        };
        outcome.rejection.take_if(|_| !is_of_guards);
        outcome.is_void = state.journal.course() == Course::Strayed;
        drop(state);
        self.shared.channel.close();
        Box::new(outcome)
    }
}

use super::RequestContext;
use crate::{
    call::{CallState, Course, LogPlace, Notification, Step},
    message,
    protocol::{Level, LogMessage, method},
};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde_json::Value;

impl RequestContext {
    /// Reports how much is done, if the client asked for progress.
    ///
    /// The protocol requires progress to increase, so a value no greater than the last is dropped.
    /// The `.await` waits only while the client is far behind in reading.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// # let files = ["a.csv"];
    /// # async fn import(_: &str) {}
    /// for (index, file) in files.iter().enumerate() {
    ///     import(file).await;
    ///     ctx.progress(index + 1).total(files.len()).await;
    /// }
    /// # }
    /// ```
    pub fn progress(&self, done: impl Amount) -> Progress<'_> {
        Progress {
            context: self,
            progress: done.into_f64(),
            total: None,
            message: None,
        }
    }

    /// Sends the client a log message, if the client wants messages of this level.
    ///
    /// `data` is text or any JSON. The `.await` waits only while the client is far behind in
    /// reading.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) {
    /// # use mcp_layer::Level;
    /// # use serde_json::json;
    /// ctx.log(Level::Info, "import started").await;
    /// ctx.log(Level::Warning, json!({ "skipped_rows": 3 })).await;
    /// # }
    /// ```
    pub fn log(&self, level: Level, data: impl Into<Value>) -> Log<'_> {
        Log {
            context: self,
            message: LogMessage::new(level, data),
        }
    }

    /// Numbers a message, so that a replay can tell it from the others. Gives it if it is to be sent.
    pub(super) fn count_message(
        &self,
        is_wanted: impl FnOnce(&CallState) -> bool,
        encode: impl FnOnce() -> Bytes,
    ) -> Option<Notification> {
        let (scope, mut state) = (self.scope(), self.shared.state.lock());
        // What a finished `once` ran is never replayed, so each counts its own messages.
        let number = match &scope {
            Some(scope) => scope.count_log(),
            None => state.journal.count_log(),
        };
        let number = number.filter(|_| is_wanted(&state))?;
        let may_recur =
            state.journal.is_durable() && !scope.as_ref().is_some_and(|it| it.is_settled());
        drop(state);
        let inside = scope.map(|scope| scope.id.clone());
        let place = may_recur.then(|| Box::new(LogPlace { inside, number }));
        Some(Notification::Log(encode(), place))
    }

    pub(super) async fn emit(&self, notification: Option<Notification>) {
        let counts = || self.course() != Course::Strayed || self.scope().is_some();
        if let Some(notification) = notification.filter(|_| counts()) {
            self.shared.channel.send(Step::Notify(notification)).await;
        }
        // A loop that emits must stay open to cancellation, even if nothing is sent.
        tokio::task::coop::consume_budget().await;
    }
}

/// A primitive integer of up to 64 bits, or a float, as an amount of [`Progress`].
pub trait Amount: sealed::Sealed {}

mod sealed {
    pub trait Sealed {
        fn into_f64(self) -> f64;
    }
}

macro_rules! amounts {
    ($($number:ty),*) => {
        $(
            impl Amount for $number {}

            impl sealed::Sealed for $number {
                fn into_f64(self) -> f64 {
                    self as f64
                }
            }
        )*
    };
}

amounts!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, f32, f64);

/// A progress report. See [`RequestContext::progress`].
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) {
/// ctx.progress(2).total(5).message("copying the second disk").await;
/// # }
/// ```
#[derive(Debug)]
#[must_use = "nothing is sent until this is awaited"]
pub struct Progress<'a> {
    context: &'a RequestContext,
    progress: f64,
    total: Option<f64>,
    message: Option<String>,
}

impl Progress<'_> {
    /// Says how much there is to do in all.
    pub fn total(mut self, total: impl Amount) -> Self {
        self.total = Some(total.into_f64()).filter(|total| total.is_finite());
        self
    }

    /// Describes the current step, for people to read.
    pub fn message(mut self, message: impl Into<String>) -> Self {
        self.message = Some(message.into());
        self
    }
}

impl<'a> IntoFuture for Progress<'a> {
    type Output = ();
    type IntoFuture = BoxFuture<'a, ()>;

    fn into_future(self) -> Self::IntoFuture {
        let Self {
            context,
            progress,
            total,
            message,
        } = self;
        let shared = &context.shared;
        let wanted = progress.is_finite()
            && (shared.info.progress_token.is_some() || shared.state.lock().is_task);
        Box::pin(context.emit(wanted.then_some(Notification::Progress {
            progress,
            total,
            message,
        })))
    }
}

/// A log message. See [`RequestContext::log`].
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) {
/// # use mcp_layer::Level;
/// ctx.log(Level::Warning, "the query was slow").logger("database").await;
/// # }
/// ```
#[derive(Debug)]
#[must_use = "nothing is sent until this is awaited"]
pub struct Log<'a> {
    context: &'a RequestContext,
    message: LogMessage,
}

impl Log<'_> {
    /// Names the part of the server that the message comes from.
    pub fn logger(mut self, name: impl Into<String>) -> Self {
        self.message.logger = Some(name.into());
        self
    }
}

impl<'a> IntoFuture for Log<'a> {
    type Output = ();
    type IntoFuture = BoxFuture<'a, ()>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { context, message } = self;
        let is_wanted =
            |state: &CallState| state.log_level.is_some_and(|least| message.level >= least);
        let encode = || message::notification(method::LOG, &message);
        Box::pin(context.emit(context.count_message(is_wanted, encode)))
    }
}

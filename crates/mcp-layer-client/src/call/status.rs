use super::Event;
use std::fmt;

/// How far a call has come, whether the server reports progress or runs it as a task.
///
/// `Display` writes the message. If there is no message, it writes the numbers, as `3/10` or `3`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// How much is done, if the server says.
    pub done: Option<f64>,
    /// How much there is to do, if the server says.
    pub total: Option<f64>,
    /// What is going on, for people.
    pub message: Option<String>,
}

impl Event {
    /// How far the call has come, if this event says so. The same loop then works for progress
    /// reports and for tasks.
    ///
    /// A task has only a status message. If that message is like `3/10` or `3`, the status has
    /// those numbers instead of a message. A task is polled, so some of its steps may not be seen.
    ///
    /// ```
    /// # async fn watch(client: mcp_layer_client::Client) -> Result<(), mcp_layer_client::Error> {
    /// let mut call = client.call_tool("backup", ());
    /// while let Some(event) = call.next().await {
    ///     if let Some(status) = event.status() {
    ///         println!("{status}");
    ///     }
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub fn status(&self) -> Option<Status> {
        match self {
            Self::Progress(report) => Some(Status {
                done: Some(report.progress),
                total: report.total,
                message: report.message.clone(),
            }),
            Self::Task(task) => task.status_message.as_deref().map(Status::of_task),
            _ => None,
        }
    }
}

impl Status {
    fn of_task(message: &str) -> Self {
        let number = |text: &str| text.trim().parse().ok().filter(|it: &f64| it.is_finite());
        let (done, total) = match message.split_once('/') {
            Some((done, total)) => number(done).zip(number(total)).unzip(),
            None => (number(message), None),
        };
        Self {
            done,
            total,
            message: done.is_none().then(|| message.to_owned()),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.message, self.done, self.total) {
            (Some(message), ..) => f.write_str(message),
            (None, Some(done), Some(total)) => write!(f, "{done}/{total}"),
            (None, done, _) => write!(f, "{}", done.unwrap_or_default()),
        }
    }
}

use crate::{
    Client, Error,
    backoff::Policy,
    callbacks::Callbacks,
    transport::{Bearer, Endpoint, Transport, sensitive_header},
};
use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use http::{HeaderMap, HeaderName, HeaderValue, Uri, header::AUTHORIZATION};
use mcp_layer_protocol::{
    ClientCapabilities, ElicitParams, ElicitResult, ErrorObject, Implementation, Level,
    ProtocolVersion, Root, SampleParams, SampleResult,
};
use serde_json::Value;
use std::{fmt, sync::Arc, time::Duration};
use tower::BoxError;

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) uri: Uri,
    pub(crate) headers: HeaderMap,
    pub(crate) bearer: Option<Bearer>,
    #[cfg(feature = "oauth")]
    pub(crate) sign_in: Option<crate::sign_in::SignIn>,
    pub(crate) version: Option<ProtocolVersion>,
    pub(crate) info: Implementation,
    pub(crate) capabilities: ClientCapabilities,
    pub(crate) callbacks: Callbacks,
    pub(crate) log_level: Option<Level>,
    pub(crate) tasks: bool,
    pub(crate) timeout: Option<Duration>,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) probe_timeout: Duration,
    pub(crate) standalone_stream: Option<bool>,
    pub(crate) backoff: Policy,
    pub(crate) max_message_size: usize,
    pub(crate) max_rounds: usize,
    pub(crate) max_pages: usize,
}

/// The settings of a [`Client`]. Await it to connect.
///
/// If a setting cannot be used, such as a malformed header, the `.await` returns the error.
#[derive(Clone)]
#[must_use = "the client connects when its builder is awaited"]
pub struct ClientBuilder {
    transport: Result<Transport, Error>,
    settings: Settings,
}

impl ClientBuilder {
    pub(crate) fn new(transport: Transport) -> Self {
        let settings = Settings {
            uri: Uri::from_static("http://localhost/mcp"),
            headers: HeaderMap::new(),
            bearer: None,
            #[cfg(feature = "oauth")]
            sign_in: None,
            version: None,
            info: Implementation::new(env!("CARGO_PKG_NAME"), env!("CARGO_PKG_VERSION")),
            capabilities: ClientCapabilities::default(),
            callbacks: Callbacks::default(),
            log_level: None,
            tasks: true,
            timeout: None,
            idle_timeout: Some(Duration::from_secs(300)),
            probe_timeout: Duration::from_secs(5),
            standalone_stream: None,
            backoff: Policy {
                first: Duration::from_millis(500),
                longest: Duration::from_secs(30),
                max_failures: 10,
            },
            max_message_size: 16 << 20,
            max_rounds: 32,
            max_pages: 1000,
        };
        Self {
            transport: Ok(transport),
            settings,
        }
    }

    /// Sets where requests go: a URL or, in process, a path.
    ///
    /// In process the default is `http://localhost/mcp`.
    pub fn endpoint(mut self, uri: impl AsRef<str>) -> Self {
        match uri.as_ref().parse() {
            Ok(uri) => self.settings.uri = uri,
            Err(error) => {
                self.transport = Err(Error::InvalidRequest(format!("bad endpoint: {error}")));
            }
        }
        self
    }

    /// Pins the protocol version. If the server does not speak that version, connecting fails. By
    /// default, the client uses the newest version that both sides speak.
    pub fn version(mut self, version: ProtocolVersion) -> Self {
        self.settings.version = Some(version);
        self
    }

    /// Sets the name and version that the client reports to the server.
    pub fn info(mut self, info: Implementation) -> Self {
        self.settings.info = info;
        self
    }

    /// Declares capabilities beyond those that the callbacks imply, such as URL elicitation,
    /// sampling with tools, or an extension.
    pub fn capabilities(mut self, capabilities: ClientCapabilities) -> Self {
        self.settings.capabilities = capabilities;
        self
    }

    /// Sets a header on every request.
    pub fn header(
        mut self,
        name: impl TryInto<HeaderName>,
        value: impl TryInto<HeaderValue>,
    ) -> Self {
        if let Err(error) = sensitive_header(&mut self.settings.headers, name, value) {
            self.transport = Err(error);
        }
        self
    }

    /// Sends this bearer token with every request.
    pub fn bearer(mut self, token: impl AsRef<str>) -> Self {
        self.settings.bearer = None;
        self.header(AUTHORIZATION, format!("Bearer {}", token.as_ref()))
    }

    /// Gets the bearer token from `fetch`: before the first request, and again whenever the server
    /// answers 401. The refused request is then sent once more.
    pub fn bearer_with<F, Fut>(mut self, fetch: F) -> Self
    where
        F: Fn() -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<String, BoxError>> + Send + 'static,
    {
        self.settings.headers.remove(AUTHORIZATION);
        let fetch = move || fetch().map_err(|error| Error::Bearer(error.into())).boxed();
        self.settings.bearer = Some(Arc::new(fetch));
        self
    }

    /// Signs in with OAuth when the server asks for it. Needs the feature `oauth`.
    ///
    /// Signing in replaces any bearer token. The time that the user takes counts towards
    /// [`timeout`](Self::timeout), and towards no other limit.
    #[cfg(feature = "oauth")]
    pub fn sign_in(mut self, sign_in: crate::sign_in::SignIn) -> Self {
        self.settings.headers.remove(AUTHORIZATION);
        self.settings.bearer = None;
        self.settings.sign_in = Some(sign_in);
        self
    }

    /// Also trusts these certificate authorities, given in PEM. Needs the feature `http`, and is
    /// only for [`Client::http`].
    #[cfg(feature = "http")]
    pub fn root_certificates(mut self, pem: impl AsRef<[u8]>) -> Self {
        self.transport = self.transport.and_then(|it| it.trusting(pem.as_ref()));
        self
    }

    /// Answers questions for the user, and declares that the client shows forms.
    ///
    /// Fields that an accepted form leaves out are given their defaults.
    ///
    /// In a session, an error from this or another callback is sent to the server. The stateless
    /// era has no way to send such an error, so there the call fails with [`Error::Unanswered`].
    ///
    /// ```
    /// use mcp_layer_client::{Client, protocol::ElicitResult};
    /// use serde_json::json;
    ///
    /// # let app = axum::Router::new();
    /// let builder = Client::in_process(app).on_elicit(async |question| {
    ///     println!("{}", question.message);
    ///     Ok(ElicitResult::accept(json!({"confirm": true})))
    /// });
    /// ```
    pub fn on_elicit<F, Fut>(mut self, callback: F) -> Self
    where
        F: Fn(ElicitParams) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<ElicitResult, ErrorObject>> + Send + 'static,
    {
        self.settings.callbacks.elicit = Some(Arc::new(move |params| callback(params).boxed()));
        self
    }

    /// Answers questions for the model, and declares that the client samples.
    pub fn on_sample<F, Fut>(mut self, callback: F) -> Self
    where
        F: Fn(SampleParams) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<SampleResult, ErrorObject>> + Send + 'static,
    {
        self.settings.callbacks.sample = Some(Arc::new(move |params| callback(params).boxed()));
        self
    }

    /// Answers requests for the client's roots, and declares that the client has roots.
    pub fn on_roots<F, Fut>(mut self, callback: F) -> Self
    where
        F: Fn() -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Vec<Root>, ErrorObject>> + Send + 'static,
    {
        self.settings.callbacks.roots = Some(Arc::new(move |()| callback().boxed()));
        self
    }

    /// Receives the method and parameters of each notification that is neither a call's
    /// [`Event`](crate::Event) nor a change, such as a session's log messages outside any call.
    ///
    /// The callback must not block.
    pub fn on_notification<F>(mut self, callback: F) -> Self
    where
        F: Fn(&str, Value) + Send + Sync + 'static,
    {
        self.settings.callbacks.notification = Some(Arc::new(callback));
        self
    }

    /// Asks for log messages of this level and above. Without this setting, a stateless server
    /// sends no log messages.
    pub fn log_level(mut self, level: Level) -> Self {
        self.settings.log_level = Some(level);
        self
    }

    /// Sets whether a stateless server may run calls as tasks. The default is `true`.
    pub fn tasks(mut self, enabled: bool) -> Self {
        self.settings.tasks = enabled;
        self
    }

    /// Limits the whole time of connecting, and of each call with its polls and questions.
    ///
    /// There is no limit by default, so that a long call can go on while its server is alive.
    pub fn timeout(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.settings.timeout = limit.into();
        self
    }

    /// Limits how long a call's connection may be silent. The default is five minutes.
    ///
    /// When the limit passes, the client resumes the call's stream. If the stream cannot be
    /// resumed, the call fails with [`Error::Timeout`].
    pub fn idle_timeout(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.settings.idle_timeout = limit.into();
        self
    }

    /// Limits the wait for an answer to `server/discover`, which some older servers never give.
    /// When the limit passes, the client starts a session. The default is five seconds.
    pub fn probe_timeout(mut self, limit: Duration) -> Self {
        self.settings.probe_timeout = limit;
        self
    }

    /// Sets whether a session opens its GET stream as it starts. Some servers send a call's
    /// progress and questions there.
    ///
    /// By default the stream is opened, unless the [`version`](Self::version) is pinned and there
    /// is no callback.
    pub fn standalone_stream(mut self, is_opened: bool) -> Self {
        self.settings.standalone_stream = Some(is_opened);
        self
    }

    /// Sets the wait before reconnecting, when the server has sent no `retry` or an attempt has
    /// failed.
    ///
    /// The wait doubles from `first` to `longest`, which are 500 ms and 30 s by default. Up to half
    /// of each wait is taken off at random. The wait is never shorter than `retry` or
    /// `Retry-After`.
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.settings.backoff.first = first;
        self.settings.backoff.longest = longest;
        self
    }

    /// Gives up on a stream or task after this many failed attempts in a row to reach it. The
    /// default is 10.
    pub fn max_failures(mut self, limit: u32) -> Self {
        self.settings.backoff.max_failures = limit;
        self
    }

    /// Limits the bytes of one response or event. The default is 16 MiB.
    pub fn max_message_size(mut self, limit: usize) -> Self {
        self.settings.max_message_size = limit;
        self
    }

    /// Limits how many times a stateless call is sent again with answers. The default is 32.
    pub fn max_rounds(mut self, limit: usize) -> Self {
        self.settings.max_rounds = limit;
        self
    }

    /// Limits the pages of one list. The default is 1,000.
    pub fn max_pages(mut self, limit: usize) -> Self {
        self.settings.max_pages = limit;
        self
    }
}

impl IntoFuture for ClientBuilder {
    type Output = Result<Client, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self {
            transport,
            mut settings,
        } = self;
        settings.callbacks.declare(&mut settings.capabilities);
        Box::pin(async {
            Client::connect(Endpoint::new(transport?.into_service()?, settings)?).await
        })
    }
}

// Without the URL and headers, which may hold secrets.
impl fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder")
            .field("version", &self.settings.version)
            .field("info", &self.settings.info)
            .finish_non_exhaustive()
    }
}

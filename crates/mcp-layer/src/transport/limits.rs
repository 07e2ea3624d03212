//! Charges a request to its owner, and refuses it past a limit.

use super::{Exchange, Refusal};
use crate::{
    account::{Account, Charge, Owner, Pool, Quota, SMALL_OUTPUT, Shortage},
    call::Admission,
    server::Server,
};
use axum::body::Body;
use bytes::Bytes;
use http::StatusCode;
use http_body::Body as _;
use http_body_util::BodyExt;
use std::sync::Arc;

/// A request of up to this size is never refused for what other owners hold. The limit on running
/// calls bounds such requests.
const SMALL_REQUEST: usize = 16 << 10;

/// A pool, with the words for a refusal.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ceiling {
    pool: Pool,
    what: &'static str,
    setting: &'static str,
}

impl Ceiling {
    pub(super) const CALLS: Self = Self::new(Pool::Calls, "running calls", "max_running_calls");
    pub(super) const CALL_BYTES: Self =
        Self::new(Pool::CallBytes, "memory for calls", "max_call_bytes");
    pub(super) const RESPONSE_BYTES: Self = Self::new(
        Pool::ResponseBytes,
        "memory for unread responses",
        "max_call_bytes",
    );
    pub(super) const TASKS: Self = Self::new(Pool::Tasks, "running tasks", "max_running_tasks");
    pub(super) const LISTENERS: Self = Self::new(Pool::Listeners, "listeners", "max_listeners");
    pub(super) const SUBSCRIPTION_BYTES: Self = Self::new(
        Pool::SubscriptionBytes,
        "memory for subscriptions",
        "max_retained_bytes",
    );

    const fn new(pool: Pool, what: &'static str, setting: &'static str) -> Self {
        Self {
            pool,
            what,
            setting,
        }
    }

    fn quota(self, server: &Server) -> Quota {
        server.settings.quota(self.pool)
    }

    fn refusal(self, shortage: Shortage) -> Refusal {
        let Self { what, setting, .. } = self;
        match shortage {
            Shortage::Share => Refusal::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!(
                    "this client has used up its share of {what} (McpLayer::{setting}, McpLayer::max_share_percent)"
                ),
            ),
            Shortage::Pool => Refusal::new(
                StatusCode::SERVICE_UNAVAILABLE,
                format!("the server has reached its limit on {what} (McpLayer::{setting})"),
            ),
        }
    }

    pub(super) fn charge(
        self,
        server: &Server,
        owner: Option<Owner>,
        amount: usize,
    ) -> Result<Charge, Refusal> {
        let mut charge = server.account.charge(self.pool, owner);
        if amount > 0 {
            charge
                .try_add(amount, self.quota(server))
                .map_err(|shortage| self.refusal(shortage))?;
        }
        Ok(charge)
    }

    /// Refuses a large response that a client can have again and again, unless there is room.
    pub(super) fn check_response(
        server: &Server,
        owner: Option<Owner>,
        bytes: usize,
    ) -> Result<(), Refusal> {
        if bytes <= SMALL_OUTPUT {
            return Ok(());
        }
        // One that is larger than a share must still be served to an owner who holds nothing.
        let amount = bytes.min(Self::RESPONSE_BYTES.quota(server).share());
        Self::RESPONSE_BYTES.charge(server, owner, amount).map(drop)
    }

    /// Refuses an owner who holds a whole share, whatever others hold.
    pub(super) fn check_share(self, server: &Server, owner: Option<Owner>) -> Result<(), Refusal> {
        let share = self.quota(server).share().max(1);
        let holds_share = |owner| server.account.held(self.pool, owner) >= share;
        // The pool's total is read without a lock, and is usually far below one share.
        if server.account.used(self.pool) >= share && owner.is_some_and(holds_share) {
            return Err(self.refusal(Shortage::Share));
        }
        Ok(())
    }
}

impl Exchange {
    /// Reads the body into a buffer of its own, since a slice of the connection's buffer would keep
    /// all of that alive. A large body is charged as it arrives.
    pub(super) async fn read_body(&mut self, mut body: Body) -> Result<Bytes, Refusal> {
        let limit = self.server.settings.max_body_size;
        let too_large = || {
            let message =
                format!("the body is longer than {limit} bytes (McpLayer::max_body_size)");
            Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message)
        };
        let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        if declared > limit {
            return Err(too_large());
        }
        let mut buffer = Vec::new();
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|error| {
                Refusal::new(
                    StatusCode::BAD_REQUEST,
                    format!("the body could not be read: {error}"),
                )
            })?;
            let Some(data) = frame.data_ref() else {
                continue;
            };
            let needed = buffer.len() + data.len();
            if needed > limit {
                return Err(too_large());
            }
            if needed > buffer.capacity() {
                // A client that declares much and sends little must not be given much.
                let most = if declared >= needed { declared } else { limit };
                let capacity = most.min(needed.saturating_mul(4));
                self.charge_body(capacity)?;
                buffer.reserve_exact(capacity - buffer.len());
            }
            buffer.extend_from_slice(data);
        }
        self.body_bytes = buffer.len();
        Ok(buffer.into_boxed_slice().into())
    }

    fn charge_body(&mut self, bytes: usize) -> Result<(), Refusal> {
        if bytes > SMALL_REQUEST {
            self.body_charge = None;
            // The answer may well be as large.
            Ceiling::RESPONSE_BYTES.charge(&self.server, self.payer, bytes)?;
            self.body_charge = Some(Ceiling::CALL_BYTES.charge(&self.server, self.payer, bytes)?);
        }
        Ok(())
    }

    /// Lets in `calls` handlers, which keep the request and `more_bytes` for as long as they run.
    pub(super) fn admit(&mut self, calls: usize, more_bytes: usize) -> Result<Admission, Refusal> {
        let (server, payer) = (&self.server, self.payer);
        Ceiling::RESPONSE_BYTES.check_share(server, payer)?;
        let slots = Ceiling::CALLS.charge(server, payer, calls)?;
        let headers = self
            .parts
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len());
        let size = self.body_bytes + headers.sum::<usize>() + more_bytes;
        self.body_charge = None;
        let bytes = if size > SMALL_REQUEST {
            Ceiling::CALL_BYTES.charge(server, payer, size)?
        } else {
            Ceiling::CALL_BYTES.check_share(server, payer)?;
            server.account.charge(Pool::CallBytes, payer)
        };
        Ok(Admission {
            slots,
            bytes,
            request_bytes: size,
            byte_quota: Ceiling::CALL_BYTES.quota(server),
        })
    }

    pub(super) fn response_charger(&self) -> ResponseCharger {
        ResponseCharger {
            account: self.server.account.clone(),
            payer: self.payer,
        }
    }
}

/// Charges the large parts of a response until the connection has written them.
#[derive(Clone)]
pub(super) struct ResponseCharger {
    account: Arc<Account>,
    payer: Option<Owner>,
}

impl ResponseCharger {
    pub(super) fn charged(&self, bytes: Bytes) -> Bytes {
        struct Charged {
            bytes: Bytes,
            _charge: Charge,
        }

        impl AsRef<[u8]> for Charged {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }

        if bytes.len() <= SMALL_OUTPUT {
            return bytes;
        }
        let mut charge = self.account.charge(Pool::ResponseBytes, self.payer);
        charge.add(bytes.len());
        Bytes::from_owner(Charged {
            bytes,
            _charge: charge,
        })
    }
}

use mcp_layer::McpHandle;
use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// What the routes and the tools share.
#[derive(Clone)]
pub(crate) struct AppState(Arc<Shared>);

struct Shared {
    mcp: McpHandle,
    reservations: AtomicU64,
    running: AtomicU64,
    steps: AtomicU64,
}

/// Counts a handler for as long as it is alive.
pub(crate) struct Running(AppState);

impl AppState {
    pub(crate) fn new(mcp: McpHandle) -> Self {
        Self(Arc::new(Shared {
            mcp,
            reservations: AtomicU64::new(0),
            running: AtomicU64::new(0),
            steps: AtomicU64::new(0),
        }))
    }

    pub(crate) fn mcp(&self) -> &McpHandle {
        &self.0.mcp
    }

    /// Gives the reservation's number.
    pub(crate) fn reserve(&self) -> u64 {
        self.0.reservations.fetch_add(1, Relaxed) + 1
    }

    pub(crate) fn reservations(&self) -> u64 {
        self.0.reservations.load(Relaxed)
    }

    pub(crate) fn take_step(&self) {
        self.0.steps.fetch_add(1, Relaxed);
    }

    pub(crate) fn steps(&self) -> u64 {
        self.0.steps.load(Relaxed)
    }

    pub(crate) fn start(self) -> Running {
        self.0.running.fetch_add(1, Relaxed);
        Running(self)
    }

    pub(crate) fn running(&self) -> u64 {
        self.0.running.load(Relaxed)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.0.running.fetch_sub(1, Relaxed);
    }
}

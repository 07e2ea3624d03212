//! What floods and large inputs cost in memory, as the allocator counts it.
//!
//! Each runs at a usual size and at ten times it. The limits are a small part of their defaults, so
//! that a debug build gets through.

#[allow(dead_code)]
#[path = "../layer/app.rs"]
mod app;
#[allow(dead_code)]
#[path = "../layer/wire.rs"]
mod wire;

mod arguments;
mod floods;

use parking_lot::Mutex;
use peak_alloc::PeakAlloc;

#[global_allocator]
static ALLOCATOR: PeakAlloc = PeakAlloc;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Runs a test on a paused clock, with no other test allocating.
fn alone(test: impl Future<Output = ()>) {
    static TURN: Mutex<()> = Mutex::new(());

    let _turn = TURN.lock();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(test);
}

/// The most that was allocated at once during `work`, beyond what was before.
async fn peak_of(work: impl Future<Output = ()>) -> usize {
    let before = ALLOCATOR.current_usage();
    ALLOCATOR.reset_peak_usage();
    work.await;
    app::settle().await;
    ALLOCATOR.peak_usage().saturating_sub(before)
}

//! Bounds the lines that are being served, by number and by size.

use super::output::Output;
use crate::ProtocolError;
use std::{sync::Arc, time::Duration};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

pub(super) const PLACES: usize = 4096;
/// A longer line takes several places.
const PLACE_BYTES: usize = 16 << 10;
const WAIT_FOR_ROOM: Duration = Duration::from_secs(1);

pub(super) struct Room {
    places: Arc<Semaphore>,
    /// The last line was refused. The next does not wait, since a cancellation may be behind it.
    is_crowded: bool,
}

impl Room {
    pub(super) fn new() -> Self {
        Self {
            places: Arc::new(Semaphore::new(PLACES)),
            is_crowded: false,
        }
    }

    /// A line's task is about to end, so the next line may wait for its place.
    pub(super) fn expect_a_place(&mut self) {
        self.is_crowded = false;
    }

    pub(super) async fn enter(
        &mut self,
        line_bytes: usize,
        output: &Output,
    ) -> Result<OwnedSemaphorePermit, ProtocolError> {
        let needed = line_bytes.div_ceil(PLACE_BYTES).clamp(1, PLACES) as u32;
        let places = || self.places.clone();
        if !self.is_crowded {
            let waited = timeout(WAIT_FOR_ROOM, places().acquire_many_owned(needed)).await;
            if let Ok(Ok(place)) = waited {
                return Ok(place);
            }
        }
        // Lines that only wait for the client to read are no reason to refuse one.
        output.wait_for_room().await;
        let place = places().try_acquire_many_owned(needed);
        self.is_crowded = place.is_err();
        place.map_err(|_| {
            let mebibytes = (PLACES * PLACE_BYTES) >> 20;
            let fault = format!("{PLACES} messages, or {mebibytes} MiB, are already being served");
            ProtocolError::internal(fault)
        })
    }
}

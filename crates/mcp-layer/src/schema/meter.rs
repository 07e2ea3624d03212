use std::cell::Cell;

/// Bounds a walk over a client's value. A step is a few nanoseconds of work.
pub(super) struct Meter(Cell<Option<usize>>);

impl Meter {
    /// Enough for any sensible schema, and in proportion to the text.
    pub(super) fn for_text(bytes: usize) -> Self {
        Self::new(bytes.saturating_mul(128).saturating_add(1 << 20))
    }

    pub(super) fn new(steps: usize) -> Self {
        Self(Cell::new(Some(steps)))
    }

    /// `false` from when the steps have run out. The walk then ends quickly, with any result.
    pub(super) fn spend(&self, steps: usize) -> bool {
        self.0
            .set(self.0.get().and_then(|left| left.checked_sub(steps)));
        !self.has_run_out()
    }

    pub(super) fn run_out(&self) {
        self.0.set(None);
    }

    pub(super) fn has_run_out(&self) -> bool {
        self.0.get().is_none()
    }

    /// The walk's result, unless it was cut short.
    pub(super) fn accept<T>(&self, result: T) -> Result<T, String> {
        if self.has_run_out() {
            return Err("they would take too long to check; send fewer or shorter values, or nest them less".into());
        }
        Ok(result)
    }
}

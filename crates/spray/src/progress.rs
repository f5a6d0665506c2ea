//! How long work reports its progress.

/// Hears how far a job has come. `()` is the listener that ignores it.
pub trait Progress: Sync {
    /// A stage begins that has `total` units of work.
    fn start(&self, stage: &'static str, total: u64);

    /// That many more units of the stage are done.
    fn advance(&self, units: u64);
}

impl Progress for () {
    fn start(&self, _stage: &'static str, _total: u64) {}

    fn advance(&self, _units: u64) {}
}

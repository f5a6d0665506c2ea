//! Work that goes on after its answer has begun.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::task::JoinSet;

/// The errands of one connection. It stays counted until they end, even if its client hangs up,
/// and they are cut off with it when the server stops.
#[derive(Clone, Default)]
pub struct Errands(Arc<Mutex<JoinSet<()>>>);

impl Errands {
    pub fn start(&self, work: impl Future<Output = ()> + Send + 'static) {
        let mut tasks = self.0.lock();
        while tasks.try_join_next().is_some() {}
        tasks.spawn(work);
    }

    pub async fn finish(&self) {
        let mut tasks = std::mem::take(&mut *self.0.lock());
        while tasks.join_next().await.is_some() {}
    }
}

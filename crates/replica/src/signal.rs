//! State that tasks can wait on. Unlike a `watch` channel it wakes them in a fixed order, which
//! the simulation can replay.

use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub struct Signal<T> {
    value: Mutex<T>,
    changed: Notify,
}

impl<T> Signal<T> {
    pub fn new(value: T) -> Self {
        Self {
            value: Mutex::new(value),
            changed: Notify::new(),
        }
    }

    pub fn read<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        look(&self.value.lock())
    }

    pub fn update<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        let result = change(&mut self.value.lock());
        self.changed.notify_waiters();
        result
    }

    /// Waits until `look` finds something. What it changes wakes nobody.
    pub async fn until_some<R>(&self, mut look: impl FnMut(&mut T) -> Option<R>) -> R {
        loop {
            let changed = self.changed.notified();
            if let Some(found) = look(&mut self.value.lock()) {
                return found;
            }
            changed.await;
        }
    }

    pub async fn until(&self, is_ready: impl Fn(&T) -> bool) {
        self.until_some(|value| is_ready(value).then_some(())).await
    }
}

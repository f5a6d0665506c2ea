//! Recent recoveries, by request.

use std::collections::HashMap;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Recovery, Request};
use crate::ChunkId;

/// About how much memory each of the two generations may take.
const GENERATION_BYTES: usize = 8 << 20;

type Answer = Option<Arc<Recovery>>;

/// Keeps what was used since the young generation last filled up, and the generation before it.
#[derive(Default)]
pub(crate) struct Cache(Mutex<Generations>);

#[derive(Default)]
struct Generations {
    young: HashMap<Request, Answer>,
    young_bytes: usize,
    old: HashMap<Request, Answer>,
}

impl Cache {
    /// Plans without holding the lock, so that a slow plan holds up nobody else.
    pub fn get_or_plan(
        &self,
        request: &Request,
        plan: impl FnOnce() -> Option<Recovery>,
    ) -> Answer {
        let generations = self.lock();
        if let Some(answer) = generations.young.get(request) {
            return answer.clone();
        }
        let old = generations.old.get(request).cloned();
        drop(generations);
        let answer = old.unwrap_or_else(|| plan().map(Arc::new));
        self.lock().insert(request.clone(), answer.clone());
        answer
    }

    fn lock(&self) -> MutexGuard<'_, Generations> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Generations {
    fn insert(&mut self, request: Request, answer: Answer) {
        let chunks = request.wanted.len() + request.erased.len() + request.zero.len();
        // Trees and tables are about half empty.
        let bytes = 2 * (size_of::<(Request, Answer)>() + chunks * size_of::<ChunkId>())
            + answer.as_deref().map_or(0, Recovery::approximate_bytes);
        if self.young_bytes + bytes > GENERATION_BYTES {
            self.old = mem::take(&mut self.young);
            self.young_bytes = 0;
        }
        self.young_bytes += bytes;
        self.young.insert(request, answer);
    }
}

#[cfg(test)]
mod tests {
    use hiercode_topology::NodeId;

    use super::*;

    #[test]
    fn the_cache_is_bounded_and_keeps_what_is_in_use() {
        let cache = Cache::default();
        let request = |node| {
            let node = NodeId::new(node);
            Request::new(node, vec![ChunkId::new(node, 0); 1 << 15])
        };
        cache.get_or_plan(&request(0), || None);
        for node in 1..24 {
            cache.get_or_plan(&request(node), || None);
            cache.get_or_plan(&request(0), || panic!("planned again"));
        }
        let generations = cache.lock();
        assert!(generations.young.len() + generations.old.len() <= 16);
    }
}

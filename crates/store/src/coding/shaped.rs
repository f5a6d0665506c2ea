//! The codings of the shapes that stripes have.

use std::collections::BTreeMap;
use std::sync::Arc;

use hiercode_drive::TopologyVersion;
use hiercode_topology::Shape;
use parking_lot::Mutex;

use super::Coding;
use crate::error::{Error, Result};

const MAX_CODINGS: usize = 256;

/// Keeps the codings of recently used shapes, with the recoveries that they have planned.
#[derive(Default)]
pub struct ShapedCodings(Mutex<BTreeMap<(TopologyVersion, Shape), Arc<Coding>>>);

impl ShapedCodings {
    /// `full` is the topology's own code.
    pub fn get(&self, full: &Coding, shape: &Shape) -> Result<Arc<Coding>> {
        let (mut codings, key) = (self.0.lock(), (full.version, shape.clone()));
        if let Some(coding) = codings.get(&key) {
            return Ok(coding.clone());
        }
        let topology = (full.topology().shaped(shape))
            .ok_or_else(|| Error::internal("a stripe's shape does not fit its topology"))?;
        let coding = Arc::new(Coding {
            shape: Some(shape.clone()),
            ..Coding::new(full.version, String::new(), Arc::new(topology))
        });
        if codings.len() >= MAX_CODINGS {
            codings.clear();
        }
        codings.insert(key, coding.clone());
        Ok(coding)
    }
}

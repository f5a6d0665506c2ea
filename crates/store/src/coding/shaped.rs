//! The shapes of one topology, and their codings.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use hiercode_planner::shapes::Shapes;
use hiercode_topology::Shape;
use parking_lot::Mutex;

use super::Coding;
use crate::error::{Error, Result};

const MAX_CODINGS: usize = 256;

#[derive(Default)]
pub(super) struct Cache {
    shapes: OnceLock<Shapes>,
    /// They keep the recoveries that they have planned.
    codings: Mutex<BTreeMap<Shape, Arc<Coding>>>,
}

/// These are for a topology's own code.
impl Coding {
    pub fn shapes(&self) -> &Shapes {
        self.shaped.shapes.get_or_init(|| Shapes::new(&self.code))
    }

    pub fn in_shape(&self, shape: &Shape) -> Result<Arc<Self>> {
        let mut codings = self.shaped.codings.lock();
        if let Some(coding) = codings.get(shape) {
            return Ok(coding.clone());
        }
        let topology = (self.topology().shaped(shape))
            .ok_or_else(|| Error::internal("a stripe's shape does not fit its topology"))?;
        let coding = Arc::new(Self {
            shape: Some(shape.clone()),
            ..Self::new(self.version, String::new(), Arc::new(topology))
        });
        if codings.len() >= MAX_CODINGS {
            codings.clear();
        }
        codings.insert(shape.clone(), coding.clone());
        Ok(coding)
    }
}

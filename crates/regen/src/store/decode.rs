//! Gives the file back from any K pieces.

use std::io::Write;

use hiercode_gf::{Matrix, Transform};
use hiercode_topology::NodeId;
use serde::Serialize;

use super::survey::Survey;
use super::{Damage, Progress, Stage, Store, header};
use crate::nodes::NodeSet;
use crate::{Error, Result};

/// What a decode found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Decoded {
    /// The file's length.
    pub file_bytes: u64,
    /// The nodes whose bytes went into it.
    pub used: Vec<String>,
    /// The nodes, of those asked, that need repair.
    pub damaged: Vec<Damage>,
}

/// Turns the blocks of `used` into the file's stripe.
struct Solver {
    available: NodeSet,
    used: NodeSet,
    transform: Transform,
}

impl Store {
    /// Writes the file to `output`, from the pieces of the nodes in `from`.
    ///
    /// All those pieces are checked, and each stripe is decoded from any K good blocks. So more
    /// pieces may be damaged than could be lost, if they are damaged in different places. After
    /// an error, discard what was written.
    pub fn decode(
        &self,
        from: &[NodeId],
        mut output: impl Write,
        mut progress: impl FnMut(Progress),
    ) -> Result<Decoded> {
        let nodes = from.iter().map(|&node| self.index(node));
        let mut survey = Survey::open(self, nodes.collect::<Result<_>>()?);
        let mut solver = self.solver(&survey, survey.readable())?;
        let mut used = NodeSet::default();
        let (mut bytes, mut digest) = (Vec::new(), header::digest());
        for stripe in self.manifest.stripes() {
            let good = survey.load(survey.readable(), stripe);
            if good != solver.available {
                solver = self.solver(&survey, good)?;
            }
            used = used | solver.used;
            solver.run(&survey, stripe.slice_bytes, &mut bytes);
            let unpadded = &bytes[..stripe.file_bytes];
            digest.update(unpadded);
            output.write_all(unpadded).map_err(Error::Stream)?;
            progress(Progress::after(Stage::Coding, stripe, &self.manifest));
        }
        if digest.finalize() != self.manifest.file_checksum {
            return Err(survey.lost("the decoded bytes do not have the file's checksum"));
        }
        output.flush().map_err(Error::Stream)?;
        Ok(Decoded {
            file_bytes: self.manifest.file_bytes,
            used: self.names(used),
            damaged: survey.damage(),
        })
    }

    fn solver(&self, survey: &Survey, available: NodeSet) -> Result<Solver> {
        let scheme = &self.manifest.scheme;
        let solve = |used: NodeSet| {
            let pieces = used.iter().map(|node| survey.coefficients(node));
            let rows = pieces.flat_map(|piece| (0..piece.rows()).map(|row| piece.row(row)));
            let file = Matrix::identity(scheme.file_packets());
            let map = Matrix::from_rows(scheme.file_packets(), rows).solve_left(&file)?;
            Some(Solver {
                available,
                used,
                transform: Transform::new(&map),
            })
        };
        if available.len() < scheme.any {
            let (any, good) = (scheme.any, available.len());
            let reason = format!("too few good pieces to decode: {good}, and it takes {any}");
            return Err(survey.lost(reason));
        }
        // K pieces fall short only if one was restored from an old copy.
        (solve(available.iter().take(scheme.any).collect()).or_else(|| solve(available)))
            .ok_or_else(|| survey.lost("these pieces are not independent; it takes one more"))
    }
}

impl Solver {
    fn run(&self, survey: &Survey, slice_bytes: usize, stripe: &mut Vec<u8>) {
        let blocks = self.used.iter().map(|node| survey.block(node));
        let inputs: Vec<&[u8]> = blocks.flat_map(|block| block.chunks(slice_bytes)).collect();
        stripe.resize(self.transform.outputs() * slice_bytes, 0);
        let mut outputs: Vec<&mut [u8]> = stripe.chunks_mut(slice_bytes).collect();
        self.transform.apply(&inputs, &mut outputs);
    }
}

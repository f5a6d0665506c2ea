//! Turns a file into a store.
//!
//! The first pieces are a systematic Cauchy code, applied to each packet alike. That has the
//! any-K property by construction, and it is all that later repairs rely on.

use std::fs;
use std::io::Read;
use std::path::Path;

use hiercode_gf::{Field, Gf16, Matrix, Transform};
use hiercode_topology::Network;
use serde::Serialize;

use super::header::{self, Header};
use super::manifest::{Manifest, Scheme};
use super::piece::{self, PieceWriter};
use super::{FieldSize, MAX_STORE_SETS, Progress, Stage, cutting};
use crate::plan::check_network;
use crate::{CostModel, Error, Result};

/// How a file is to be stored. The [crate]'s page has an example.
#[derive(Clone, Debug)]
pub struct Encoder<'a> {
    network: &'a Network,
    any: usize,
    model: CostModel,
    packets: Option<usize>,
}

/// What an encode made.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Encoded {
    /// The number of pieces (n).
    pub nodes: usize,
    /// K.
    pub any: usize,
    /// The file's length.
    pub file_bytes: u64,
    /// The coded bytes that each node holds.
    pub piece_bytes: u64,
    /// Packets in a piece.
    pub packets: usize,
    /// At most this share is added to a repair's cost by rounding to packets. Mostly 0.
    pub rounding_excess: f64,
    /// The field, and the paper's bound for the deepest repair.
    #[serde(flatten)]
    pub field: FieldSize,
    /// The nodes that could not be repaired, as fewer than K others can reach them.
    pub unrepairable: Vec<String>,
}

impl<'a> Encoder<'a> {
    /// One piece for each node of `network`, of which `any` (K) give the file back.
    pub fn new(network: &'a Network, any: usize) -> Self {
        Self {
            network,
            any,
            model: CostModel::default(),
            packets: None,
        }
    }

    /// Sets the kind of cost that the store's repairs minimise.
    pub fn cost(self, model: CostModel) -> Self {
        Self { model, ..self }
    }

    /// Sets the packets in a piece. With `None` they are the fewest that make every node's
    /// cheapest repair whole, or the nearest to that within the limits.
    pub fn packets(self, packets: Option<usize>) -> Self {
        Self { packets, ..self }
    }

    /// Stores `input` under `folder`, which must not hold a store already. `store_id` tells the
    /// pieces from those of other stores, and should be random.
    pub fn encode(
        &self,
        input: impl Read,
        folder: &Path,
        store_id: u64,
        mut progress: impl FnMut(Progress),
    ) -> Result<Encoded> {
        let (network, any) = (self.network, self.any);
        check_network(network, any, MAX_STORE_SETS)?;
        let cutting = cutting::choose_for(network, any, self.model, self.packets, &mut progress)?;
        fs::create_dir_all(folder).map_err(Error::io("create", folder))?;
        let _lock = super::lock(folder)?;
        refuse_existing_store(folder)?;
        let scheme = Scheme::new(store_id, network, any, cutting.packets, self.model);
        let manifest = self.write_pieces(input, folder, scheme, &mut progress)?;
        Ok(Encoded {
            nodes: network.names().len(),
            any,
            file_bytes: manifest.file_bytes,
            piece_bytes: manifest.piece_bytes(),
            packets: cutting.packets,
            rounding_excess: cutting.excess,
            field: FieldSize::new(network, &manifest.scheme, cutting.coding_depth),
            unrepairable: cutting.unrepairable,
        })
    }

    fn write_pieces(
        &self,
        input: impl Read,
        folder: &Path,
        scheme: Scheme,
        progress: &mut impl FnMut(Progress),
    ) -> Result<Manifest> {
        let names = self.network.names();
        let generator = generator(names.len(), self.any);
        let mut manifest = Manifest {
            scheme,
            file_bytes: 0,
            file_checksum: 0,
        };
        let start = |(node, name): (usize, &String)| {
            let header = Header {
                manifest: manifest.clone(),
                node: name.clone(),
                coefficients: for_each_packet(generator.row(node), manifest.scheme.packets),
            };
            PieceWriter::create(folder, header)
        };
        let mut writers: Vec<_> = names.iter().enumerate().map(start).collect::<Result<_>>()?;
        let parity = Transform::new(&generator.select_rows(self.any..names.len()));
        stream(input, &mut manifest, &parity, &mut writers, progress)?;
        writers.iter_mut().try_for_each(|w| w.seal(&manifest))?;
        writers.into_iter().try_for_each(PieceWriter::commit)?;
        super::sync_folder(folder)?;
        Ok(manifest)
    }
}

/// Codes `input` stripe by stripe, and notes its length and checksum in `manifest`.
fn stream(
    mut input: impl Read,
    manifest: &mut Manifest,
    parity: &Transform,
    writers: &mut [PieceWriter],
    progress: &mut impl FnMut(Progress),
) -> Result<()> {
    let full_bytes = manifest.scheme.full_stripe_bytes();
    let (mut data, mut coded) = (Vec::with_capacity(full_bytes), Vec::new());
    let mut digest = header::digest();
    for index in 0.. {
        data.clear();
        let mut limited = input.by_ref().take(full_bytes as u64);
        if limited.read_to_end(&mut data).map_err(Error::Stream)? == 0 {
            break;
        }
        digest.update(&data);
        let stripe = manifest.scheme.stripe(index, data.len());
        let block_bytes = manifest.scheme.packets * stripe.slice_bytes;
        data.resize(parity.inputs() * block_bytes, 0);
        coded.resize(parity.outputs() * block_bytes, 0);
        for start in (0..block_bytes).step_by(stripe.slice_bytes) {
            let slice = || start..start + stripe.slice_bytes;
            let inputs: Vec<_> = data.chunks(block_bytes).map(|b| &b[slice()]).collect();
            let outputs = coded.chunks_mut(block_bytes).map(|b| &mut b[slice()]);
            parity.apply(&inputs, &mut outputs.collect::<Vec<_>>());
        }
        let blocks = data.chunks(block_bytes).chain(coded.chunks(block_bytes));
        for (writer, block) in writers.iter_mut().zip(blocks) {
            writer.append(stripe, block)?;
        }
        manifest.file_bytes += stripe.file_bytes as u64;
        progress(Progress::new(Stage::Coding, manifest.file_bytes, 0));
        // A terminal or a growing file may give more after its end, but only the last stripe
        // can be short.
        if stripe.file_bytes < full_bytes {
            break;
        }
    }
    manifest.file_checksum = digest.finalize();
    Ok(())
}

fn refuse_existing_store(folder: &Path) -> Result<()> {
    let paths = super::subfolders(folder)?.into_iter();
    let mut paths = paths.map(|name| piece::path(folder, name));
    match paths.find(|path| path.symlink_metadata().is_ok()) {
        Some(path) => Err(Error::Invalid(format!(
            "{} exists; a folder holds one store, so choose another or empty this one",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// The identity on top of a Cauchy matrix: any `any` rows are independent.
fn generator(nodes: usize, any: usize) -> Matrix<Gf16> {
    Matrix::from_fn(nodes, any, |node, column| {
        if node < any {
            Gf16(u16::from(node == column))
        } else {
            Gf16::ONE / Gf16((node ^ column) as u16)
        }
    })
}

/// The coefficients of a piece whose every packet combines the data pieces' by `row`.
fn for_each_packet(row: &[Gf16], packets: usize) -> Matrix<Gf16> {
    Matrix::from_fn(packets, row.len() * packets, |packet, column| {
        if column % packets == packet {
            row[column / packets]
        } else {
            Gf16::ZERO
        }
    })
}

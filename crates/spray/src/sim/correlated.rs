//! Correlated sources spray syndromes in place of packets, and are decoded against a reference.
//!
//! A packet is a run of 16-bit readings. Each reading of a source differs from the reference's with
//! some probability, and then takes any other value. The reference is sprayed whole, in pieces as
//! long as a syndrome, so that no node has to keep more than that.

use std::collections::BTreeMap;

use rand::Rng;
use serde::Serialize;

use super::network::Network;
use super::statistics::mean;
use super::syndrome::SyndromeCode;
use super::trials::{Trials, check_list};
use crate::error::check_range;
use crate::random::Generator;
use crate::{Error, Progress, SourceId};

/// A code is sized so that a source has too many differences with at most this chance.
const TARGET_LOSS: f64 = 1e-4;
const READING_BITS: f64 = 16.0;
/// The storage nodes for each packet of the larger of the two codes that are compared.
const NODES_PER_PACKET: usize = 3;

/// The experiment's parameters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Setup {
    /// The sources, with the reference.
    pub sources: usize,
    /// The readings in a packet.
    pub readings: usize,
    /// The probabilities that a reading differs from the reference's.
    pub differences: Vec<f64>,
    /// The probability that the code of the second experiment is sized for.
    pub assumed: f64,
    /// The networks built for each row.
    pub trials: usize,
    /// The seed of all choices.
    pub seed: u64,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            sources: 50,
            readings: 512,
            differences: vec![0.01, 0.02, 0.05, 0.07, 0.09, 0.11, 0.15, 0.25],
            assumed: 0.05,
            trials: 4,
            seed: 0,
        }
    }
}

/// The bytes saved, and what happens when the correlation is weaker than assumed.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// What was run.
    pub setup: Setup,
    /// For each probability, with a code that is sized for it.
    pub matched: Vec<Row>,
    /// For each probability, with the code that is sized for the assumed one.
    pub assumed: Vec<Row>,
}

/// One code on sources of one correlation.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The probability that a reading differs.
    pub difference: f64,
    /// The most differing readings that the code bridges.
    pub tolerance: usize,
    /// What a node stores with syndromes, without its coefficients.
    pub node_bytes: usize,
    /// What it stores without syndromes.
    pub plain_node_bytes: usize,
    /// What all sources send to the nodes with syndromes.
    pub sent_bytes: f64,
    /// What they send without.
    pub plain_sent_bytes: f64,
    /// What the collector fetches with syndromes.
    pub fetched_bytes: usize,
    /// What it fetches without.
    pub plain_fetched_bytes: usize,
    /// The share of the fetched bytes that is saved. It is negative where syndromes do not pay.
    pub saved_share: f64,
    /// The most that any code can save, by Slepian and Wolf's theorem.
    pub saved_at_most: f64,
    /// The share of the other sources that was recovered.
    pub decoded_share: f64,
    /// The chance that a source has no more differences than the code bridges.
    pub decoded_expected: f64,
    /// The share for which the collector said that it cannot decode them.
    pub detected_share: f64,
    /// The share that was decoded to a wrong packet.
    pub wrong_share: f64,
}

impl Setup {
    /// Runs the experiment.
    ///
    /// # Errors
    /// If a parameter is out of range.
    pub fn run(&self, progress: &dyn Progress) -> Result<Report, Error> {
        check_range("the number of sources", self.sources, 2..=1000)?;
        check_range("the number of readings", self.readings, 8..=4096)?;
        check_list("a probability of difference", &self.differences, 0.0..=0.9)?;
        check_range("the assumed probability", self.assumed, 0.0..=0.9)?;
        let trials = Trials::start(self.trials, 2 * self.differences.len(), self.seed, progress)?;
        let rows = |assumed: Option<f64>| {
            let row = |&actual: &f64| self.measure(actual, assumed.unwrap_or(actual), &trials);
            self.differences.iter().map(row).collect()
        };
        Ok(Report {
            setup: self.clone(),
            matched: rows(None),
            assumed: rows(Some(self.assumed)),
        })
    }

    fn measure(&self, difference: f64, assumed: f64, trials: &Trials) -> Row {
        let is_enough = |chance: f64| chance >= 1.0 - TARGET_LOSS;
        let tolerance = chances_of_at_most(self.readings, assumed).position(is_enough);
        let tolerance = tolerance.unwrap_or(self.readings);
        let code = SyndromeCode::new(self.readings, tolerance);
        let (node_bytes, plain_node_bytes) =
            (SyndromeCode::compressed_bytes(tolerance), 2 * self.readings);
        let outcomes = trials.run(|generator| self.trial(&code, node_bytes, difference, generator));

        let others = (self.sources - 1) as f64;
        let average =
            |count: fn(&Trial) -> usize| mean(outcomes.iter().map(|trial| count(trial) as f64));
        let fetched_bytes = (self.sources - 1 + plain_node_bytes.div_ceil(node_bytes)) * node_bytes;
        let plain_fetched_bytes = self.sources * plain_node_bytes;
        Row {
            difference,
            tolerance,
            node_bytes,
            plain_node_bytes,
            sent_bytes: average(|trial| trial.sent_bytes),
            plain_sent_bytes: average(|trial| trial.plain_sent_bytes),
            fetched_bytes,
            plain_fetched_bytes,
            saved_share: 1.0 - fetched_bytes as f64 / plain_fetched_bytes as f64,
            saved_at_most: (1.0 - entropy_bits(difference) / READING_BITS) * others
                / (others + 1.0),
            decoded_share: average(|trial| trial.decoded) / others,
            decoded_expected: chances_of_at_most(self.readings, difference)
                .nth(tolerance)
                .unwrap_or(1.0),
            detected_share: average(|trial| trial.detected) / others,
            wrong_share: average(|trial| trial.wrong) / others,
        }
    }

    fn trial(
        &self,
        code: &SyndromeCode,
        piece_bytes: usize,
        difference: f64,
        generator: &mut Generator,
    ) -> Trial {
        let reference: Vec<u8> = (0..2 * self.readings).map(|_| generator.random()).collect();
        let observe = |_| perturbed(&reference, difference, generator);
        let others: Vec<Vec<u8>> = (1..self.sources).map(observe).collect();

        let mut packets: Vec<Vec<u8>> = others.iter().map(|packet| code.compress(packet)).collect();
        packets.extend(reference.chunks(piece_bytes).map(<[u8]>::to_vec));
        let nodes = NODES_PER_PACKET * packets.len();
        let network = Network::spray(packets, nodes, generator);
        let plain = Network::spray([&others[..], &[reference]].concat(), nodes, generator);
        let mut trial = Trial {
            sent_bytes: network.bytes_sent(),
            plain_sent_bytes: plain.bytes_sent(),
            ..Trial::default()
        };

        let recovered = network.collect(&network.random_nodes(generator));
        let reference = join_pieces(&recovered, others.len()..network.packets.len());
        for (id, original) in (0..).zip(&others) {
            let inputs = recovered.get(&SourceId(id)).zip(reference.as_ref());
            match inputs.and_then(|(syndrome, reference)| code.expand(syndrome, reference)) {
                Some(packet) if packet == *original => trial.decoded += 1,
                Some(_) => trial.wrong += 1,
                None => trial.detected += 1,
            }
        }
        trial
    }
}

#[derive(Default)]
struct Trial {
    sent_bytes: usize,
    plain_sent_bytes: usize,
    decoded: usize,
    detected: usize,
    wrong: usize,
}

fn join_pieces(
    recovered: &BTreeMap<SourceId, Vec<u8>>,
    ids: std::ops::Range<usize>,
) -> Option<Vec<u8>> {
    let pieces = ids.map(|id| recovered.get(&SourceId(id as u64)).map(Vec::as_slice));
    Some(pieces.collect::<Option<Vec<_>>>()?.concat())
}

fn perturbed(reference: &[u8], difference: f64, generator: &mut Generator) -> Vec<u8> {
    let observe = |&reading: &[u8; 2]| match generator.random_bool(difference) {
        true => (u16::from_le_bytes(reading) ^ generator.random_range(1..=u16::MAX)).to_le_bytes(),
        false => reading,
    };
    reference.as_chunks().0.iter().flat_map(observe).collect()
}

/// The information in one reading, given the reference's.
fn entropy_bits(difference: f64) -> f64 {
    let surprise = |p: f64| if p > 0.0 { -p * p.log2() } else { 0.0 };
    surprise(difference) + surprise(1.0 - difference) + difference * f64::from(u16::MAX).log2()
}

/// The chances that at most 0, 1, 2, … of `readings` readings differ.
fn chances_of_at_most(readings: usize, difference: f64) -> impl Iterator<Item = f64> {
    // The first terms are too small for a float, so each is kept as its logarithm.
    let mut log_term = readings as f64 * (1.0 - difference).ln();
    let mut sum = 0.0;
    (0..=readings).map(move |count| {
        sum += log_term.exp();
        let ways = (readings - count) as f64 / (count + 1) as f64;
        log_term += (ways * difference / (1.0 - difference)).ln();
        sum.min(1.0)
    })
}

//! From files to entries.

use std::collections::HashSet;
use std::path::Path;

use serde::Serialize;

use super::digest::Digest;
use super::entry::{Family, Label};
use super::inputs::{self, Input};
use super::layout::{Layout, Slot};
use super::scan::{Scan, Skipped};
use super::staging::Staging;
use super::{MAX_NODES, encode};
use crate::error::check_range;
use crate::solve::MAX_DENSE_UNKNOWNS;
use crate::{Error, Field, Fountain, NodeId, Progress, sufficient_degree};

/// The most pairs of a file and an entry that holds it. The default degree stays below it.
const MAX_PACKETS: usize = 50_000_000;

/// With this many nodes more than files, and the default degree, the chance that all entries
/// together miss a file is too small to check for.
const SAFE_SURPLUS: usize = 8;

/// How to spray. The default is the decentralized code over GF(2^16).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SprayOptions {
    /// The number of entries. An append may leave it out.
    pub nodes: Option<usize>,
    /// The same seed and files give the same entries.
    pub seed: u64,
    /// Use the fountain code, which takes no `degree`, `field` or `append`.
    pub fountain: Option<Fountain>,
    /// How many nodes each file picks, in place of [`sufficient_degree`].
    pub degree: Option<usize>,
    /// GF(2^8) or GF(2^16).
    pub field: Option<Field>,
    /// Add the files to the entries that are in the folder already, if any.
    pub append: bool,
}

/// What a spray did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sprayed {
    /// The field of the coefficients, which is GF(2) for the fountain code.
    pub field: Field,
    /// The number of storage nodes, n.
    pub nodes: usize,
    /// The number of entries written: n, unless an append found some lost.
    pub entries: usize,
    /// The number of files in the entries, k.
    pub sources: usize,
    /// The names under which the files of this run will be restored.
    pub files: Vec<String>,
    /// How many nodes each file picked, in the decentralized code.
    pub degree: Option<usize>,
    /// How many times a file was added to an entry.
    pub packets: usize,
    /// How many files went to one more entry, so that all entries together determine them.
    pub topped_up: usize,
    /// The bytes of all entries, without their headers.
    pub payload_bytes: u64,
    /// The bytes of all entries, with their headers and digests.
    pub stored_bytes: u64,
    /// What an append found in the folder and left as it was.
    pub skipped: Vec<Skipped>,
}

/// Codes the files at or under `paths` into one entry for each storage node, in the folder `out`.
///
/// # Errors
/// [`Error::Invalid`] if the options contradict each other or the folder, or a file cannot be
/// opened. [`Error::Failed`] if reading or writing fails later. Entries appear only when all are whole.
pub fn spray(
    paths: &[impl AsRef<Path>],
    out: &Path,
    options: &SprayOptions,
    progress: &dyn Progress,
) -> Result<Sprayed, Error> {
    let files = inputs::find(paths, out)?;
    options.check(files.len())?;
    let inputs = inputs::label(files, progress)?;
    let staging = Staging::open(out)?;
    let earlier = match staging.has_company()? {
        true => scan_for_append(out, options, progress)?,
        false => Scan::default(),
    };
    let mut layout = match earlier.family() {
        Some(family) => continued_layout(family, &earlier, &inputs, options)?,
        None => first_layout(&inputs, out, options)?,
    };

    let (nodes, sources) = (layout.family.nodes, layout.sources);
    let sufficient = sufficient_degree(sources, nodes);
    let degree = options.degree.unwrap_or(sufficient);
    progress.start("choosing nodes", 0);
    match &options.fountain {
        Some(fountain) => layout.let_nodes_pick(fountain),
        None => layout.let_sources_pick(degree, options.seed),
    }
    let degree = options.fountain.is_none().then_some(degree);
    let is_safe = degree >= Some(sufficient) && layout.slots.len() >= sources + SAFE_SURPLUS;
    let topped_up = if is_safe { 0 } else { layout.top_up(progress)? };

    let written = encode::write_entries(&layout, staging, progress)?;
    Ok(Sprayed {
        field: layout.family.field,
        nodes,
        entries: layout.slots.len(),
        sources,
        files: Vec::from_iter(inputs.iter().map(|input| input.label.name.to_string())),
        degree,
        packets: layout.slots.iter().map(|slot| slot.arrivals.len()).sum(),
        topped_up,
        payload_bytes: written.payload_bytes,
        stored_bytes: written.stored_bytes,
        skipped: earlier.skipped.clone(),
    })
}

fn invalid<T>(message: impl Into<String>) -> Result<T, Error> {
    Err(Error::Invalid(message.into()))
}

impl SprayOptions {
    /// Refuses what can be refused before any file is read.
    fn check(&self, files: usize) -> Result<(), Error> {
        if files == 0 {
            return invalid("there are no files to spray");
        }
        if self.fountain.is_some() && self.append {
            return invalid("only the decentralized code can be appended to");
        }
        if self.fountain.is_some() && (self.degree.is_some() || self.field.is_some()) {
            return invalid(
                "the fountain code draws its own degrees and only XORs, so it takes no degree or field",
            );
        }
        if self.field == Some(Field::Gf2) {
            return invalid("the decentralized code needs GF(2^8) or GF(2^16)");
        }
        self.nodes
            .map_or(Ok(()), |nodes| self.check_size(files, nodes))
    }

    fn check_size(&self, sources: usize, nodes: usize) -> Result<(), Error> {
        check_range("the number of nodes", nodes, 1..=MAX_NODES)?;
        if sources > nodes {
            return invalid(format!(
                "{sources} files need at least {sources} nodes, not {nodes}: each node holds one file's worth"
            ));
        }
        if self.fountain.is_none() && sources > MAX_DENSE_UNKNOWNS {
            return invalid(format!(
                "the decentralized code takes at most {MAX_DENSE_UNKNOWNS} files, not {sources}; use the fountain code"
            ));
        }
        let degrees = 1..=nodes.min(MAX_PACKETS / sources);
        check_range("the degree", self.degree.unwrap_or(1), degrees)
    }
}

fn scan_for_append(
    out: &Path,
    options: &SprayOptions,
    progress: &dyn Progress,
) -> Result<Scan, Error> {
    if !options.append {
        return invalid(format!(
            "{} is not empty; name a new folder, or append to the entries in it",
            out.display()
        ));
    }
    let scan = Scan::of(&[out], progress);
    if scan.entries.is_empty() {
        return invalid(format!(
            "{} has no intact entry to append to",
            out.display()
        ));
    }
    Ok(scan)
}

fn first_layout<'a>(
    inputs: &'a [Input],
    out: &Path,
    options: &SprayOptions,
) -> Result<Layout<'a>, Error> {
    let Some(nodes) = options.nodes else {
        return invalid(format!(
            "{} has no entries yet, so the number of nodes must be given",
            out.display()
        ));
    };
    let field = match options.fountain {
        Some(_) => Field::Gf2,
        None => options.field.unwrap_or_default(),
    };
    let epsilon = options.fountain.map_or(0.0, |fountain| fountain.epsilon());
    let choices = [
        options.seed,
        epsilon.to_bits(),
        options.degree.unwrap_or(0) as u64,
    ];
    let mut identity = choices.map(u64::to_le_bytes).concat();
    inputs
        .iter()
        .for_each(|input| input.label.write(&mut identity));
    let id = Digest::of(&identity);
    let family = Family { id, field, nodes };

    let digits = (nodes - 1).to_string().len();
    let slot = |id: u32| {
        let path = out.join(format!("node-{id:0digits$}.spray"));
        Slot::new(family, NodeId(id), path, options.seed)
    };
    Ok(Layout {
        family,
        sources: inputs.len(),
        inputs,
        slots: (0..nodes as u32).map(slot).collect(),
    })
}

/// A file that the entries hold already is sent again to the nodes that lack it. So an append that
/// was cut short can be repeated.
fn continued_layout<'a>(
    family: Family,
    earlier: &'a Scan,
    inputs: &'a [Input],
    options: &SprayOptions,
) -> Result<Layout<'a>, Error> {
    let Family { field, nodes, .. } = family;
    if field == Field::Gf2 {
        return invalid("these entries are of the fountain code, which cannot be appended to");
    }
    if options.nodes.is_some_and(|n| n != nodes) || options.field.is_some_and(|f| f != field) {
        return invalid(format!(
            "these entries are for {nodes} nodes and {field}, which an append cannot change"
        ));
    }
    let held: HashSet<&Label> = earlier.labels().into_iter().collect();
    let labels = inputs.iter().map(|input| &input.label);
    let added: Vec<&Label> = labels.filter(|label| !held.contains(label)).collect();
    let mut names = Vec::from_iter(held.iter().chain(&added).map(|label| &label.name));
    names.sort();
    inputs::check_apart(names.into_iter())?;

    let sources = earlier.sources.max(held.len()) + added.len();
    options.check_size(sources, nodes)?;
    let slots = earlier.entries.iter();
    Ok(Layout {
        family,
        sources,
        inputs,
        slots: slots
            .map(|entry| Slot::after(entry, options.seed))
            .collect(),
    })
}

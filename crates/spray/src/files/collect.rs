//! From entries to files.

use std::collections::HashMap;
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;

use super::entry::{Entry, Label};
use super::restore::{self, Restoration};
use super::scan::{Scan, Skipped};
use super::staging::Staging;
use super::stripes::{self, Tier};
use crate::solve::{Plan, System};
use crate::symbols::Symbols;
use crate::{Decoder, Error, Field, Progress};

/// How to collect.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CollectOptions {
    /// How to solve for the files.
    pub decoder: Decoder,
    /// Replace a different file that has a restored file's name.
    pub replace: bool,
}

/// What a collection found and did.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Collected {
    /// The number of intact, different entries of the spray.
    pub entries: usize,
    /// The number of files in the spray. Some may be in none of these entries, and so have no name.
    pub sources: usize,
    /// The decoder that did the work.
    pub decoder: Decoder,
    /// The names of the files that are now in the folder, with their checksums verified.
    pub restored: Vec<String>,
    /// The names of the files that the entries mention but do not determine.
    pub undetermined: Vec<String>,
    /// The files that the entries determine, but that were not written.
    pub unwritten: Vec<Unwritten>,
    /// About how many more entries would determine every file.
    pub more_entries: usize,
    /// The entries that were of no use.
    pub skipped: Vec<Skipped>,
}

impl Collected {
    /// Whether every file of the spray is restored.
    pub fn is_complete(&self) -> bool {
        self.entries > 0 && self.restored.len() == self.sources
    }
}

/// A file that was decoded but not written.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Unwritten {
    /// Its name in the spray.
    pub name: String,
    /// What stood in the way.
    pub reason: String,
    /// Whether that is something else of its name, which [`CollectOptions::replace`] replaces.
    pub name_is_taken: bool,
}

/// Restores to the folder `out` each file that the entries at or under `paths` determine.
///
/// Too few entries, or bad ones, are no error: see [`Collected`].
///
/// # Errors
/// [`Error::Invalid`] if `out` cannot be used. [`Error::Failed`] if reading or writing fails.
pub fn collect(
    paths: &[impl AsRef<Path>],
    out: &Path,
    options: &CollectOptions,
    progress: &dyn Progress,
) -> Result<Collected, Error> {
    let scan = Scan::of(paths, progress);
    let labels = scan.labels();
    let mut report = Collected {
        entries: scan.entries.len(),
        sources: scan.sources.max(labels.len()),
        decoder: options.decoder,
        skipped: scan.skipped.clone(),
        ..Collected::default()
    };
    if scan.entries.is_empty() {
        return Ok(report);
    }

    let staging = Staging::open(out)?;
    let start = |(number, label)| Restoration::start(label, staging.file(number));
    let files = labels.into_iter().enumerate().map(start);
    let mut files: Vec<Restoration> = files.collect::<Result<_, _>>()?;
    let mut rank = files
        .iter()
        .filter(|file| file.label.length_bytes == 0)
        .count();
    for tier in stripes::tiers(files.iter().map(|file| file.label.length_bytes)) {
        let mut reaching = Vec::from_iter(files.iter_mut().filter(|file| file.reaches(tier)));
        if !reaching.iter().any(|file| file.is_determined) {
            break;
        }
        let system = equations(&scan.entries, reaching.iter().map(|file| file.label));
        let width = ((tier.end - tier.start) / 2) as usize;
        let plan = Plan::new(&system, report.decoder, width, progress);
        if tier.start == 0 {
            rank += plan.rows().len();
            report.decoder = plan.decoder();
        }
        for (file, &determined) in reaching.iter_mut().zip(plan.determined()) {
            file.is_determined &= determined;
        }
        decode_tier(tier, &plan, &scan.entries, &mut reaching, progress)?;
    }

    report.more_entries = estimate_more_entries(&scan, report.sources, rank);
    staging
        .commit(|synced| restore::place_all(&files, synced, out, options.replace, &mut report))?;
    Ok(report)
}

/// The entries' equations in these files alone, for where all other files have ended.
fn equations<'a>(entries: &[Entry], unknowns: impl Iterator<Item = &'a Label>) -> System {
    let columns: HashMap<&Label, usize> = unknowns.zip(0..).collect();
    let row = |entry: &Entry| {
        let terms = entry.header.terms.iter();
        Vec::from_iter(terms.filter_map(|(label, factor)| Some((*columns.get(label)?, *factor))))
    };
    System {
        rows: entries.par_iter().map(row).collect(),
        columns: columns.len(),
    }
}

fn decode_tier(
    tier: Tier,
    plan: &Plan,
    entries: &[Entry],
    files: &mut [&mut Restoration],
    progress: &dyn Progress,
) -> Result<(), Error> {
    if !files.iter().any(|file| file.is_determined) {
        return Ok(());
    }
    let mut is_needed = vec![false; entries.len()];
    plan.rows()
        .into_iter()
        .for_each(|row| is_needed[row] = true);
    progress.start("decoding", tier.end - tier.start);
    for stripe in tier.stripes() {
        let read = |(entry, &needed): (&Entry, &bool)| match needed {
            true => entry.read_stripe(stripe),
            false => Ok(Symbols::default()),
        };
        let sums = entries.par_iter().zip(&is_needed).map(read);
        let values = plan.solve(&sums.collect::<Result<Vec<_>, _>>()?);
        let solved = files.par_iter_mut().zip(values);
        solved.try_for_each(|(file, value)| file.add_stripe(stripe, &value))?;
        progress.advance(stripe.end - stripe.start);
    }
    Ok(())
}

/// Nearly every entry of the decentralized code raises the rank. An entry of the fountain has only
/// a few files, so the last missing ones take as long as a collector's last coupons.
fn estimate_more_entries(scan: &Scan, sources: usize, rank: usize) -> usize {
    let lacking = sources - rank;
    let Some(fountain) = scan.family().filter(|family| family.field == Field::Gf2) else {
        return lacking;
    };
    let terms: usize = scan.entries.iter().map(|e| e.header.terms.len()).sum();
    let mean_degree = terms.max(1) as f64 / scan.entries.len() as f64;
    let chance_of_use =
        |missing: usize| 1.0 - (1.0 - missing as f64 / sources as f64).powf(mean_degree);
    let expected: f64 = (1..=lacking)
        .map(|missing| 1.0 / chance_of_use(missing))
        .sum();
    let not_given = fountain.nodes.saturating_sub(scan.entries.len());
    (expected.round() as usize).min(not_given).max(lacking)
}

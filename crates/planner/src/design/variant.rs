//! A brief with something changed, as the user might change it.

use std::collections::BTreeSet;
use std::fmt::{self, Formatter};

use hiercode_topology::{Draft, MAX_POINTS, NodeId, Topology};

use super::Goal;
use super::attempt::attempt;
use super::brief::Brief;
use super::meter::Meter;
use super::miss::Miss;

#[derive(Clone)]
pub(super) struct Variant<'a> {
    draft: &'a Draft,
    pub goal: Goal,
    /// Links to add or to make cooperate, each with its earlier end first.
    pub links: BTreeSet<[NodeId; 2]>,
    /// For each node. It counts only where the file gives `drives`.
    pub more_drives: Vec<usize>,
    pub most_data: usize,
}

impl<'a> Variant<'a> {
    pub fn unchanged(brief: &Brief<'a>) -> Self {
        Self {
            draft: brief.draft,
            goal: brief.goal,
            links: BTreeSet::new(),
            more_drives: vec![0; brief.ids().len()],
            most_data: usize::MAX,
        }
    }

    /// The design that the user would get after this change.
    pub fn design(&self, meter: &Meter<'_>) -> Result<Topology, Miss> {
        let found = attempt(&Brief::new(&self.to_draft()?, self.goal, meter))?;
        Ok(found.best.topology)
    }

    pub fn to_draft(&self) -> Result<Draft, Miss> {
        let text = fmt::from_fn(|f| self.write(f)).to_string();
        Ok(Draft::parse("the changed file", text.as_bytes())?)
    }

    /// Names have neither quotes nor backslashes.
    fn write(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (draft, network) = (self.draft, self.draft.network());
        let names = |ids: &[NodeId]| {
            let names: Vec<&str> = ids.iter().map(|&id| network.name(id)).collect();
            format!("['{}']", names.join("', '"))
        };
        writeln!(f, "seed = {}", draft.seed())?;
        for (id, more) in network.ids().zip(&self.more_drives) {
            writeln!(f, "[[node]]\nname = '{}'", network.name(id))?;
            if let Some(data) = draft.data(id) {
                writeln!(f, "data = {}", data.min(self.most_data))?;
            }
            if let Some(drives) = draft.drive_count(id) {
                writeln!(f, "drives = {}", (drives + more).min(MAX_POINTS))?;
            }
        }
        for link in network.links() {
            let [a, b] = link.between();
            let cooperate = link.cooperates() || self.links.contains(&[a.min(b), a.max(b)]);
            writeln!(f, "[[link]]\nbetween = {}", names(&[a, b]))?;
            writeln!(f, "cost = {:?}\ncooperate = {cooperate}", link.cost())?;
        }
        for ends in self
            .links
            .iter()
            .filter(|&&[a, b]| network.link(a, b).is_none())
        {
            writeln!(f, "[[link]]\nbetween = {}", names(ends))?;
        }
        for cycle in draft.cycles() {
            let (senders, holders) = (names(cycle.senders()), names(cycle.holders()));
            writeln!(
                f,
                "[[cycle]]\nlevel = {}\nshared = {:?}",
                cycle.level(),
                cycle.widths()
            )?;
            writeln!(f, "senders = {senders}\nholders = {holders}")?;
        }
        Ok(())
    }
}

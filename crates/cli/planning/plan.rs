//! `hiercode plan`.

use std::path::{Path, PathBuf};

use hiercode_code::Code;
use hiercode_planner::picture;
use hiercode_planner::plan::{Comparison, NodeDetail, Plan};
use hiercode_planner::risk::Rates;
use hiercode_planner::words;
use serde::Serialize;

use super::{fraction, homes, progress};
use crate::destination;
use crate::failure::{Failure, Outcome};
use crate::files::{self, STANDARD};
use crate::output::{self, Format};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("rates").multiple(true))]
pub struct Args {
    /// The topology file
    file: PathBuf,
    /// Show one node's Cauchy partition and λ values
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Predict the ratio of a store whose data is spread like this, such as ams=70,fra=30
    #[arg(long, value_name = "NODE=PART", value_parser = homes::home, value_delimiter = ',')]
    homes: Vec<homes::Home>,
    /// Estimate the yearly chance of loss, if this share of the drives fails in a year (0.02 or 2%)
    #[arg(long, value_name = "RATE", value_parser = fraction, group = "rates")]
    drive_afr: Option<f64>,
    /// Estimate the yearly chance of loss, if this share of the nodes fails whole in a year
    #[arg(long, value_name = "RATE", value_parser = fraction, group = "rates")]
    node_afr: Option<f64>,
    /// For that estimate: the hours from a failure to the end of its repair
    #[arg(long, value_name = "HOURS", default_value_t = 24.0, requires = "rates")]
    repair_hours: f64,
    /// Write the plan with pictures, as one HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the graph as SVG; without a file, print it instead of the plan
    #[arg(long, value_name = "FILE.svg", num_args = 0..=1, default_missing_value = STANDARD)]
    svg: Option<PathBuf>,
    /// Write the graph for Graphviz; without a file, print it instead of the plan
    #[arg(long, value_name = "FILE.dot", num_args = 0..=1, default_missing_value = STANDARD)]
    dot: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    plan: Plan,
    #[serde(skip_serializing_if = "Option::is_none")]
    node: Option<NodeDetail>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expected_ratio: Option<f64>,
}

impl Args {
    pub fn run(self) -> Outcome {
        let rates = self.rates()?;
        let code = super::load(&self.file)?;
        let node = self.node.as_ref().map(|name| code.topology().find(name));
        let node = node.transpose().map_err(Failure::input)?;
        let picture_on_stdout = self.check_pictures()?;
        let expected_ratio = (!self.homes.is_empty())
            .then(|| {
                progress::watching("finding shapes", |_| {
                    homes::expected_ratio(&code, &self.homes)
                })
            })
            .transpose()?;
        let plan = progress::watching("trying sets of lost nodes", |_| {
            Plan::with_rates(&code, rates)
        });
        let plan = plan.map_err(Failure::input)?;
        self.write_pictures(&code, &plan)?;
        if picture_on_stdout {
            return Ok(());
        }
        let node = node.map(|id| NodeDetail::new(&code, id));
        let shown = Shown {
            plan,
            node,
            expected_ratio,
        };
        self.format.print(&shown, for_people)
    }

    fn rates(&self) -> Outcome<Option<Rates>> {
        if self.drive_afr.or(self.node_afr).is_none() {
            return Ok(None);
        }
        let [drive_afr, node_afr] = [self.drive_afr, self.node_afr].map(Option::unwrap_or_default);
        let rates = Rates::new(drive_afr, node_afr, self.repair_hours);
        rates.map(Some).map_err(Failure::input)
    }

    /// Refuses outputs that would overwrite a topology or each other. Tells whether one is stdout.
    fn check_pictures(&self) -> Outcome<bool> {
        let mut taken = Vec::from_iter(self.format.json.then(|| PathBuf::from(STANDARD)));
        let mut on_stdout = false;
        for path in [&self.report, &self.svg, &self.dot].into_iter().flatten() {
            let real = if files::is_stdout(path) {
                PathBuf::from(STANDARD)
            } else {
                path.canonicalize().unwrap_or_else(|_| path.clone())
            };
            if files::would_overwrite(path, &self.file)
                || real
                    .extension()
                    .is_some_and(|extension| extension == "toml")
            {
                let path = path.display();
                return Err(Failure::input(format!(
                    "{path} names a topology; give the picture a file of its own"
                )));
            }
            if taken.contains(&real) {
                return Err(Failure::input(format!(
                    "two outputs would go to {}; give each a file",
                    files::output_name(path).display()
                )));
            }
            on_stdout |= files::is_stdout(path);
            taken.push(real);
        }
        Ok(on_stdout)
    }

    fn write_pictures(&self, code: &Code, plan: &Plan) -> Outcome {
        if let Some(path) = &self.report {
            let name = files::input_name(&self.file).file_name();
            let title = name.unwrap_or_default().to_string_lossy();
            save(path, &picture::report(&title, code, plan))?;
        }
        if let Some(path) = &self.svg {
            save(path, &picture::svg(code.topology()))?;
        }
        if let Some(path) = &self.dot {
            save(path, &picture::dot(code.topology()))?;
        }
        Ok(())
    }
}

fn save(path: &Path, text: &str) -> Outcome {
    if files::is_stdout(path) {
        return output::print(text.trim_end());
    }
    let shown = output::printable(&path.to_string_lossy());
    destination::write(path, text.as_bytes())
        .map_err(|error| Failure::input(format!("cannot write {shown}: {error}")))?;
    output::note(format!("wrote {shown}"));
    Ok(())
}

fn for_people(shown: &Shown) -> String {
    let Shown { plan, node, .. } = shown;
    let mut parts = Vec::new();
    match node {
        Some(node) => parts.extend([
            node_table(plan, Some(&node.name)),
            partition(node),
            lambda(node),
        ]),
        None => {
            parts.extend([node_table(plan, None), plan.summary().join("\n")]);
            let warnings = plan.warnings.iter();
            parts.extend(warnings.map(|warning| format!("Warning: {}", warning.message)));
            parts.push(comparison(&plan.comparison));
        }
    }
    parts.extend(shown.expected_ratio.map(|ratio| {
        format!("Expected ratio with these homes: {ratio:.2}x, once upkeep is done.")
    }));
    parts.extend(plan.risk.as_ref().map(|risk| risk.sentences().join("\n")));
    parts.join("\n\n")
}

fn node_table(plan: &Plan, only: Option<&str>) -> String {
    let mut table = output::table([
        "node",
        "data",
        "parity",
        "shared",
        "hierarchy",
        "own loss",
        "helpers by level",
    ]);
    for node in plan
        .nodes
        .iter()
        .filter(|node| only.is_none_or(|name| name == node.name))
    {
        let hierarchy: Vec<String> = node.hierarchy.iter().map(usize::to_string).collect();
        table.add_row([
            super::titled(&node.name, node.label.as_deref()),
            node.data.to_string(),
            node.parity.to_string(),
            node.shared.to_string(),
            hierarchy.join(", "),
            if node.survives_own_loss {
                "survives"
            } else {
                "LOSES DATA"
            }
            .into(),
            node.helpers_by_level(),
        ]);
    }
    let key = "The hierarchy is how many lost chunks a node is sure to recover at level 0, 1, …";
    format!("{}\n{key}", table.trim_fmt())
}

fn comparison(comparison: &Comparison) -> String {
    let mut table = output::table(Comparison::HEADINGS);
    table.add_rows(comparison.schemes.iter().map(|scheme| scheme.cells()));
    let mut costs = output::table(Comparison::COST_HEADINGS);
    costs.add_rows(comparison.schemes.iter().map(|scheme| scheme.cost_cells()));
    let (table, costs) = (table.trim_fmt(), costs.trim_fmt());
    format!(
        "{table}\n{}\n\n{costs}\n{}",
        Comparison::UNITS,
        Comparison::COST_UNITS
    )
}

fn partition(node: &NodeDetail) -> String {
    let mut table = output::table(["Cauchy matrix", "purpose", "points"]);
    for (noun, blocks) in [("row", &node.rows), ("column", &node.columns)] {
        for block in blocks {
            table.add_row([
                words::count(block.points.len(), noun),
                block.purpose(),
                words::runs(&block.points),
            ]);
        }
    }
    table.trim_fmt()
}

fn lambda(node: &NodeDetail) -> String {
    let mut table = output::table(["level", "λ", "when these answer"]);
    for value in &node.lambda {
        let answering = match (value.level, &value.answering[..]) {
            (0, _) => "no other node".into(),
            (_, []) => "its helpers".into(),
            (_, others) => format!("its helpers and {}", words::list(others)),
        };
        table.add_row([
            value.level.to_string(),
            value.recovers.to_string(),
            answering,
        ]);
    }
    format!(
        "{}\nλ is how many lost chunks {} is then sure to recover.",
        table.trim_fmt(),
        node.name
    )
}

//! The topology file through the crate's public interface.

mod mistakes;
mod refusals;
mod saving;
mod structure;

use hiercode_topology::Topology;

fn shipped_text(name: &str) -> String {
    let path = format!(
        "{}/../../topologies/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    );
    std::fs::read_to_string(path).expect("a shipped topology")
}

fn parsed(text: &str) -> Topology {
    Topology::parse("test.toml", text.as_bytes()).expect("a valid topology")
}

//! What hiercode says of itself. Older builds lack some keys.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::Result;
use crate::http::Client;
use crate::server::Server;

pub struct Status(Value);

impl Status {
    pub fn of(server: &Server) -> Result<Self> {
        let text = Client::connect(server.address)?.get_text("/_hiercode/status")?;
        Ok(Self(serde_json::from_str(&text)?))
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        self.0[key].as_f64()
    }

    pub fn nodes(&self) -> Vec<&str> {
        let nodes = self.list("nodes");
        nodes.filter_map(|node| node["name"].as_str()).collect()
    }

    /// The bytes sent over links since `earlier` for a byte stored: in all, and by purpose.
    pub fn links_since(&self, earlier: &Self, stored_bytes: f64) -> String {
        let mut purposes = BTreeMap::<_, f64>::new();
        for (status, sign) in [(self, 1.0), (earlier, -1.0)] {
            for link in status.list("links") {
                *purposes.entry(link["purpose"].as_str()).or_default() +=
                    sign * link["bytes"].as_f64().unwrap_or(0.0) / stored_bytes;
            }
        }
        let parts: Vec<_> = purposes
            .iter()
            .filter(|&(_, &share)| share >= 0.005)
            .map(|(purpose, share)| format!("{} {share:.2}", purpose.unwrap_or("other")))
            .collect();
        match parts.is_empty() {
            true => "0.00".into(),
            false => format!(
                "{:.2} ({})",
                purposes.values().sum::<f64>(),
                parts.join(", ")
            ),
        }
    }

    fn list(&self, key: &str) -> impl Iterator<Item = &Value> {
        self.0[key].as_array().into_iter().flatten()
    }
}

/// A table's cell for a figure that may be missing.
pub fn cell(figure: Option<f64>, decimals: usize) -> String {
    figure.map_or("-".into(), |figure| format!("{figure:.decimals$}"))
}

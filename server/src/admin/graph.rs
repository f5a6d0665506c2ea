//! `/_hiercode/graph`: the topology as the status page draws it.

use std::sync::Arc;

use axum::extract::State;
use axum::{Extension, Json};
use hiercode_planner::picture::Layout;
use hiercode_store::Store;
use hiercode_topology::{NodeId, Topology};
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::Problem;

/// The last graph and its topology. A large layout takes seconds, and the page asks every second.
#[derive(Clone, Default)]
pub(super) struct Cache(Arc<Mutex<Option<Drawn>>>);

struct Drawn {
    topology: Arc<Topology>,
    graph: Value,
}

pub(super) async fn graph(
    State(store): State<Store>,
    Extension(cache): Extension<Cache>,
) -> Result<Json<Value>, Problem> {
    let (topology, mut cached) = (store.topology(), cache.0.lock().await);
    let drawn = match cached
        .take()
        .filter(|drawn| Arc::ptr_eq(&drawn.topology, &topology))
    {
        Some(drawn) => drawn,
        None => {
            super::compute(|| Drawn {
                graph: draw(&topology),
                topology,
            })
            .await?
        }
    };
    Ok(Json(cached.insert(drawn).graph.clone()))
}

/// Links and shares name their nodes by index.
fn draw(topology: &Topology) -> Value {
    let names: Vec<_> = topology.nodes().iter().map(|node| node.name()).collect();
    let links = topology.links().iter().map(|link| {
        json!({ "between": link.between().map(NodeId::index), "cooperates": link.cooperates() })
    });
    let shares = topology.cycles().iter().flat_map(|cycle| cycle.shares());
    let shares = shares.map(|(sender, share)| {
        let holders: Vec<_> = share
            .holders()
            .iter()
            .map(|holder| holder.index())
            .collect();
        json!({ "level": share.level(), "sender": sender.index(), "holders": holders })
    });
    json!({
        "names": names,
        "layout": Layout::new(topology),
        "links": Value::from_iter(links),
        "cycle_shares": Value::from_iter(shares),
    })
}

//! The topology changes under a store that holds data.

use hiercode_store::{ChangeKind, Progress, Purpose, SettleReport};
use hiercode_topology::Topology;

use crate::harness::*;

/// Fully linked nodes, each given as a name and its sizes.
fn linked(nodes: &[(&str, &str)]) -> Topology {
    let mut text = String::new();
    for (place, (name, sizes)) in nodes.iter().enumerate() {
        text += &format!("[[node]]\nname = '{name}'\n{}\n", sizes.replace(", ", "\n"));
        text.extend(
            nodes[..place]
                .iter()
                .map(|(other, _)| format!("[[link]]\nbetween = ['{other}', '{name}']\n")),
        );
    }
    Topology::parse("new.toml", text.as_bytes()).unwrap()
}

const USUAL: &str = "data = 6, parity = 4, shared = 2";

async fn migrate(rig: &mut Rig, new: Topology, kind: ChangeKind) -> SettleReport {
    assert_eq!(rig.store.apply(&new).await.unwrap().kind, kind);
    rig.put("written in between", Some("ams"), 100).await;
    // A restart in the middle loses nothing, with the old file or the new.
    rig.restart().await;
    rig.check().await;
    rig.config.topology = new.into();
    rig.restart().await;
    let report = rig.store.migrate(Progress::default()).await.unwrap();
    assert_eq!(
        (report.stripes_to_migrate, &report.problems),
        (0, &Vec::new())
    );
    rig.assert_whole().await;
    report
}

#[tokio::test]
async fn an_appended_node_moves_no_data_and_protects_old_stripes() {
    let mut rig = Rig::folded(2).await;
    let before = rig.chunk("lon-1", "lon", 3).await;
    let five = linked(&["ams", "fra", "lon", "par", "zrh"].map(|name| (name, USUAL)));
    assert_eq!(
        rig.store.preview(&five).await.unwrap().link_bytes,
        8 * 2 * CHUNK as u64
    );

    let report = migrate(&mut rig, five, ChangeKind::Recode).await;
    assert!(
        bytes_for(&report.links, Purpose::Migrate) == 8 * 2 * CHUNK as u64,
        "only the new node's shares move"
    );
    assert_eq!(rig.chunk("lon-1", "lon", 3).await, before);

    // Without the fifth node's shares this would be too much.
    rig.store.fail("ams:all").await.unwrap();
    for index in 6..10 {
        let drive = rig.chunk("ams-0", "fra", index).await.drive.unwrap();
        rig.store.fail(&format!("fra:{drive}")).await.unwrap();
    }
    assert_eq!(rig.level("ams-0").await, LEVEL_1);
}

#[tokio::test]
async fn other_sizes_a_removed_node_and_a_split_node_migrate() {
    let stronger = "data = 6, parity = 5, shared = 3";
    let half = "data = 3, parity = 3, shared = 2";
    let changes = [
        (
            linked(&SITES.map(|name| (name, stronger))),
            ChangeKind::Recode,
            None,
        ),
        (
            linked(&SITES.map(|name| (name, "data = 4, parity = 3, shared = 2"))),
            ChangeKind::Migrate,
            None,
        ),
        (
            linked(&["ams", "lon", "par"].map(|name| (name, stronger))),
            ChangeKind::Migrate,
            Some("fra"),
        ),
        (
            linked(&[
                ("ams", USUAL),
                ("fra", USUAL),
                ("lon", USUAL),
                ("par-1", half),
                ("par-2", half),
            ]),
            ChangeKind::Migrate,
            Some("par"),
        ),
    ];
    for (new, kind, removed) in changes {
        let mut rig = Rig::folded(2).await;
        rig.delete_where(|key| key == "lon-0").await;
        migrate(&mut rig, new, kind).await;
        rig.remove(removed.as_slice()).await;
        assert!(rig.heal().await.complete);

        rig.remove(&["ams"]).await;
        rig.lose_catalog().await;
        rig.rebuild(false).await.unwrap();
        rig.restart().await;
        assert_eq!(rig.check().await, LEVEL_1);
    }
}

#[tokio::test]
async fn stripes_keep_their_old_protection_until_the_new_one_is_whole() {
    let rig = Rig::folded(1).await;
    rig.store
        .apply(&linked(
            &SITES.map(|name| (name, "data = 6, parity = 5, shared = 3")),
        ))
        .await
        .unwrap();
    rig.store.fail("par:10").await.unwrap();
    let report = rig.store.migrate(Progress::default()).await.unwrap();
    assert!(report.migrated_stripes == 0 && report.stripes_to_migrate > 0);

    rig.store.revive("par:10").await.unwrap();
    assert_eq!(
        rig.store
            .migrate(Progress::default())
            .await
            .unwrap()
            .stripes_to_migrate,
        0
    );
}

//! Blocks allocated on the drives after `settle`, divided by live bytes.

use crate::Result;
use crate::load::{self, KIB, SITES, body};
use crate::server::Server;

const CLIENTS: usize = 64;

pub struct Object<'a> {
    pub number: usize,
    pub bytes: usize,
    pub home: &'a str,
}

impl Object<'_> {
    fn path(&self) -> String {
        format!("/bench/object-{}", self.number)
    }
}

/// From 256 B to 12 MB, even on a log scale.
pub fn mixed_size(random: &mut fastrand::Rng) -> usize {
    (256.0 * (12e6_f64 / 256.0).powf(random.f64())) as usize
}

/// Each object goes to the home that has least so far.
fn mixed_objects(random: &mut fastrand::Rng) -> Vec<Object<'static>> {
    let (mut objects, mut totals) = (Vec::new(), [0; 4]);
    while totals.iter().sum::<usize>() < 200_000_000 {
        let bytes = mixed_size(random);
        let site = (0..4).min_by_key(|&site| totals[site]).unwrap_or(0);
        totals[site] += bytes;
        objects.push(Object {
            number: objects.len(),
            bytes,
            home: SITES[site],
        });
    }
    objects
}

pub fn put_all(server: &Server, objects: &[Object]) -> Result {
    let put = |client: &mut crate::http::Client, object: &Object| {
        client.put(
            &object.path(),
            Some(object.home),
            &[body(object.number, object.bytes)],
        )
    };
    load::run(server.address, CLIENTS, objects.len(), |client, index| {
        put(client, &objects[index])
    })
    .map(drop)
}

fn report(server: &Server, name: &str, objects: &[Object]) -> Result {
    server.admin(&["settle"])?;
    let (allocated_bytes, files) = server.usage(&SITES)?;
    let live_bytes: usize = objects.iter().map(|object| object.bytes).sum();
    println!(
        "| {name} | {:.2} | {files} |",
        allocated_bytes as f64 / live_bytes as f64
    );
    Ok(())
}

/// Removes a node and two drives of every other, and reads everything.
pub fn check_protection(server: &Server, objects: &[Object]) -> Result {
    ["ams", "fra/0", "fra/1", "lon/4", "lon/7", "par/8", "par/9"]
        .into_iter()
        .try_for_each(|folder| server.remove(folder))?;
    let get = |client: &mut crate::http::Client, object: &Object| {
        client.get(&object.path(), &[body(object.number, object.bytes)])
    };
    load::run(server.address, 8, objects.len(), |client, index| {
        get(client, &objects[index])
    })
    .map(drop)
}

pub fn run() -> Result {
    println!("| objects | ratio | files |\n|---|---|---|");
    let (server, mut random) = (Server::hiercode()?, fastrand::Rng::with_seed(7));
    let objects = mixed_objects(&mut random);
    put_all(&server, &objects)?;
    report(&server, "200 MB, from 256 B to 12 MB", &objects)?;
    let (deleted, kept): (Vec<_>, Vec<_>) = objects.into_iter().partition(|_| random.bool());
    load::run(server.address, CLIENTS, deleted.len(), |client, index| {
        client.delete(&deleted[index].path())
    })?;
    report(&server, "after half of them are deleted", &kept)?;
    check_protection(&server, &kept)?;

    let server = Server::hiercode()?;
    let objects: Vec<_> = (0..100_000)
        .map(|number| Object {
            number,
            bytes: 4 * KIB,
            home: SITES[number % 4],
        })
        .collect();
    put_all(&server, &objects)?;
    report(&server, "100,000 of 4 KiB", &objects)?;
    check_protection(&server, &objects)
}

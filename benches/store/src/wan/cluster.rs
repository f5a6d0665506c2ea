//! A store with a server at each of the four sites, and a bucket for each.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;

use super::network::{Network, ip};
use super::process::{Daemon, eventually, output};
use crate::Result;
use crate::http::Client;
use crate::load::SITES;
use crate::signature::{ACCESS_KEY, REGION, SECRET_KEY};

const TOPOLOGY: &str = include_str!("../../../../topologies/four-sites-cluster.toml");
const S3_PORT: u16 = 9000;
const GARAGE_RPC_PORT: u16 = 3901;
const POSTGRES_SITE: usize = 0;

pub struct Cluster<'a> {
    pub network: &'a Network,
    pub has_status: bool,
    /// Before `folder`, so that they end before it is removed.
    daemons: Vec<Daemon>,
    folder: TempDir,
    logs: PathBuf,
}

/// The path of a key in the bucket whose home is `site`.
pub fn path(site: usize, key: impl std::fmt::Display) -> String {
    format!("/{}/{key}", SITES[site])
}

pub fn address(site: usize) -> SocketAddr {
    (ip(site), S3_PORT).into()
}

impl<'a> Cluster<'a> {
    pub fn new(network: &'a Network, logs: Option<PathBuf>) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let logs = logs.unwrap_or_else(|| folder.path().to_owned());
        std::fs::create_dir_all(&logs)?;
        Ok(Self {
            network,
            has_status: false,
            daemons: Vec::new(),
            folder,
            logs,
        })
    }

    /// A client in the site's own namespace.
    pub fn client(&self, site: usize) -> Result<Client> {
        let client = self.network.at(site, || Client::connect(address(site)))?;
        Ok(client.signing())
    }

    /// What hiercode's `status` says at a site. It is null for Garage.
    pub fn status(&self, site: usize) -> Result<Value> {
        if !self.has_status {
            return Ok(Value::Null);
        }
        let text = self.client(site)?.get_text("/_hiercode/status")?;
        Ok(serde_json::from_str(&text)?)
    }

    /// The site that orders the writes. Garage has none, so there it is the same as PostgreSQL's.
    pub fn leader(&self) -> Result<usize> {
        eventually(|| {
            let catalog = &self.status(0)?["catalog"];
            if catalog["kind"] != "replicated" {
                return Ok(POSTGRES_SITE);
            }
            let leader = SITES.iter().position(|&name| catalog["leader"] == name);
            Ok(leader.ok_or("the catalog has no leader")?)
        })
    }

    fn start(&mut self, site: usize, name: &str, command: &mut Command, end: Signal) -> Result {
        let log = self.logs.join(format!("{name}.log"));
        let daemon = self
            .network
            .at(site, || Daemon::start(command, &log, end))?;
        self.daemons.push(daemon);
        Ok(())
    }

    fn wait_until_all_write(&self) -> Result {
        (0..SITES.len()).try_for_each(|site| {
            eventually(|| self.client(site)?.put(&path(site, "first"), None, &[b"1"]))
        })
    }

    /// Without a `catalog`, the daemons replicate their own.
    pub fn start_hiercode(&mut self, program: &Path, catalog: Option<&str>) -> Result {
        self.has_status = true;
        let topology = self.folder.path().join("topology.toml");
        let text = (0..SITES.len()).fold(TOPOLOGY.to_owned(), |text, site| {
            text.replace(&format!("127.0.0.1:900{site}"), &address(site).to_string())
        });
        std::fs::write(&topology, text)?;
        for (site, name) in SITES.into_iter().enumerate() {
            let mut serve = Command::new(program);
            serve
                .arg("serve")
                .arg(&topology)
                .args(["--node", name, "--data-dir"])
                .arg(self.folder.path().join(name))
                .args(catalog.into_iter().flat_map(|url| ["--catalog", url]))
                .env_remove("HIERCODE_CATALOG")
                .env("HIERCODE_ACCESS_KEY", ACCESS_KEY)
                .env("HIERCODE_SECRET_KEY", SECRET_KEY)
                .env("HIERCODE_CLUSTER_SECRET", SECRET_KEY);
            self.start(site, name, &mut serve, Signal::SIGKILL)?;
        }
        for (site, name) in SITES.into_iter().enumerate() {
            eventually(|| match is_whole(&self.status(site)?) {
                true => Ok(()),
                false => Err(format!("{name} does not see every drive and link").into()),
            })?;
            self.client(site)?
                .put(&format!("/{name}"), Some(name), &[])?;
        }
        self.wait_until_all_write()
    }

    /// One server without standbys, which flatters it. Gives its URL.
    pub fn start_postgres(&mut self, programs: &Path) -> Result<String> {
        let folder = self.folder.path().join("postgres");
        std::fs::create_dir(&folder)?;
        output(Command::new("chmod").arg("755").arg(self.folder.path()))?;
        output(Command::new("chown").arg("postgres").arg(&folder))?;
        let as_postgres = |program: &str| {
            let mut command = Command::new("setpriv");
            command
                .args(["--reuid=postgres", "--regid=postgres", "--clear-groups"])
                .arg(programs.join(program))
                .env("PGDATA", &folder)
                .current_dir("/");
            command
        };
        output(as_postgres("initdb").args(["--no-sync", "--auth=trust", "-EUTF8", "--locale=C"]))?;
        std::fs::write(
            folder.join("pg_hba.conf"),
            "host all all 10.77.0.0/24 trust\n",
        )?;
        let mut postgres = as_postgres("postgres");
        postgres.args(["--listen_addresses=*", "--unix_socket_directories="]);
        self.start(POSTGRES_SITE, "postgres", &mut postgres, Signal::SIGQUIT)?;
        Ok(format!(
            "postgres://postgres@{}/postgres",
            ip(POSTGRES_SITE)
        ))
    }

    /// Three copies, with each site as a zone.
    pub fn start_garage(&mut self, program: &Path, syncs: bool) -> Result {
        let (network, folder) = (self.network, self.folder.path().to_owned());
        let settings = |site: usize| folder.join(format!("{}.toml", SITES[site]));
        let garage = |site: usize, words: &str| {
            let mut command = Command::new(program);
            command.arg("-c").arg(settings(site));
            command.args(words.split(' '));
            command
        };
        let ask = |site, words: &str| network.at(site, || output(&mut garage(site, words)));
        for (site, name) in SITES.into_iter().enumerate() {
            std::fs::write(settings(site), garage_settings(site, &folder, syncs))?;
            self.start(site, name, &mut garage(site, "server"), Signal::SIGKILL)?;
        }
        for (site, name) in SITES.into_iter().enumerate() {
            let node = eventually(|| ask(site, "node id -q"))?;
            for earlier in 0..site {
                eventually(|| ask(earlier, &format!("node connect {node}")))?;
            }
            let id = node.split('@').next().unwrap_or_default();
            eventually(|| ask(0, &format!("layout assign -z {name} -c 100G {id}")))?;
        }
        ask(0, "layout apply --version 1")?;
        eventually(|| ask(0, &format!("key import --yes {ACCESS_KEY} {SECRET_KEY}")))?;
        for name in SITES {
            ask(0, &format!("bucket create {name}"))?;
            ask(
                0,
                &format!("bucket allow --read --write --key {ACCESS_KEY} {name}"),
            )?;
        }
        self.wait_until_all_write()
    }
}

pub fn is_whole(status: &Value) -> bool {
    let list = |value: &'_ Value| value.as_array().cloned().unwrap_or_default();
    let mut drives = list(&status["nodes"])
        .into_iter()
        .flat_map(|node| list(&node["drives"]));
    drives.all(|drive| drive["state"] == "ok") && list(&status["links_down"]).is_empty()
}

fn garage_settings(site: usize, folder: &Path, syncs: bool) -> String {
    let (folder, ip) = (folder.join(SITES[site]), ip(site));
    format!(
        r#"metadata_dir = {:?}
data_dir = {:?}
db_engine = "lmdb"
replication_factor = 3
metadata_fsync = {syncs}
data_fsync = {syncs}
rpc_bind_addr = "{ip}:{GARAGE_RPC_PORT}"
rpc_public_addr = "{ip}:{GARAGE_RPC_PORT}"
rpc_secret = "{SECRET_KEY}"

[s3_api]
s3_region = "{REGION}"
api_bind_addr = "{ip}:{S3_PORT}"
"#,
        folder.join("meta"),
        folder.join("data"),
    )
}

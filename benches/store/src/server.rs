//! Starts and stops the servers, each on loopback and in a temporary folder.

use std::io::{BufRead, BufReader, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::Result;
use crate::http::Client;

pub struct Server {
    process: Child,
    pub address: SocketAddr,
    folder: TempDir,
    /// Empty for SeaweedFS.
    topology: String,
}

pub fn setting(name: &str) -> Result<String> {
    std::env::var(name)
        .map_err(|_| format!("{name} is not set; start this through benches/store/run").into())
}

fn start_hiercode(topology: &str, folder: &Path) -> Result<(Child, SocketAddr)> {
    let mut serve = Command::new(setting("HIERCODE")?);
    serve
        .args(["serve", topology, "--listen", "127.0.0.1:0", "--data-dir"])
        .arg(folder);
    let mut process = serve.stdout(Stdio::piped()).spawn()?;
    let greeting = BufReader::new(process.stdout.as_mut().ok_or("no stdout")?)
        .lines()
        .next()
        .ok_or("hiercode did not start")??;
    Ok((
        process,
        greeting
            .trim_start_matches("listening on http://")
            .parse()?,
    ))
}

impl Server {
    /// Both servers come with the empty bucket `bench`.
    pub fn hiercode() -> Result<Self> {
        Self::hiercode_on(&setting("TOPOLOGY")?)
    }

    pub fn hiercode_on(topology: &str) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let (process, address) = start_hiercode(topology, folder.path())?;
        let server = Self {
            process,
            address,
            folder,
            topology: topology.into(),
        };
        Client::connect(address)?
            .put("/bench", None, &[])
            .map(|()| server)
    }

    pub fn seaweedfs() -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let mut weed = Command::new(setting("WEED")?);
        weed.args([
            "server",
            "-s3",
            "-ip=127.0.0.1",
            "-ip.bind=127.0.0.1",
            "-master.telemetry=false",
            "-volume.max=64",
        ]);
        weed.args([
            "-s3.port.iceberg=0",
            "-s3.port.lance=0",
            &format!("-dir={}", folder.path().display()),
        ]);
        let names = ["master", "volume", "filer", "s3"]
            .into_iter()
            .flat_map(|part| ["port", "port.grpc"].map(|port| format!("-{part}.{port}")));
        let ports = names
            .map(|name| Ok((name, TcpListener::bind("127.0.0.1:0")?)))
            .collect::<Result<Vec<_>>>()?;
        let address = ports[6].1.local_addr()?;
        for (name, listener) in ports {
            weed.arg(format!("{name}={}", listener.local_addr()?.port()));
        }
        let process = weed
            .current_dir(folder.path())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        let server = Self {
            process,
            address,
            folder,
            topology: String::new(),
        };
        for _ in 0..240 {
            std::thread::sleep(Duration::from_millis(250));
            if let Ok(mut client) = Client::connect(address) {
                client.put("/bench", None, &[])?;
                return client
                    .put("/bench/warm-up", None, &[&[1; 4096]])
                    .map(|()| server);
            }
        }
        Err("SeaweedFS did not start".into())
    }

    /// Runs an admin command of hiercode, and gives how long it took.
    pub fn admin(&self, arguments: &[&str]) -> Result<Duration> {
        let (mut command, began) = (Command::new(setting("HIERCODE")?), Instant::now());
        let output = command
            .args(arguments)
            .args(["--endpoint", &format!("http://{}", self.address)])
            .output()?;
        if output.status.success() {
            Ok(began.elapsed())
        } else {
            Err(String::from_utf8_lossy(&output.stderr).into())
        }
    }

    /// Kills hiercode, and gives how long it takes to serve again.
    pub fn restart(&mut self) -> Result<Duration> {
        self.process.kill()?;
        self.process.wait()?;
        let began = Instant::now();
        (self.process, self.address) = start_hiercode(&self.topology, self.folder.path())?;
        Ok(began.elapsed())
    }

    pub fn remove(&self, folder: &str) -> Result {
        Ok(std::fs::remove_dir_all(self.folder.path().join(folder))?)
    }

    /// The allocated bytes and the number of files under the named folders.
    pub fn usage(&self, folders: &[&str]) -> Result<(u64, u64)> {
        let mut pending: Vec<_> = folders
            .iter()
            .map(|folder| self.folder.path().join(folder))
            .collect();
        let (mut bytes, mut files) = (0, 0);
        while let Some(path) = pending.pop() {
            match path.metadata() {
                Ok(metadata) => bytes += metadata.blocks() * 512,
                // Upkeep removes packs during the walk.
                Err(error) if error.kind() == ErrorKind::NotFound && bytes > 0 => continue,
                Err(error) => return Err(format!("{}: {error}", path.display()).into()),
            }
            match std::fs::read_dir(&path) {
                Ok(entries) => pending.extend(entries.flatten().map(|entry| entry.path())),
                Err(_) => files += 1,
            }
        }
        Ok((bytes, files))
    }

    /// What the file system under the drives has left.
    pub fn free_bytes(&self) -> Result<u64> {
        let space = rustix::fs::statvfs(self.folder.path())?;
        Ok(space.f_bavail * space.f_frsize)
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// What the server has written so far, with its catalog: the bytes in its calls, and the page
    /// cache that they made dirty. The disk takes something between the two, since the first leaves
    /// out the rest of a block, and the second counts a whole large folio for a small append.
    pub fn written_bytes(&self) -> Result<[u64; 2]> {
        let counters = std::fs::read_to_string(format!("/proc/{}/io", self.id()))?;
        let counter = |name| -> Result<u64> {
            let value = counters.lines().find_map(|line| line.strip_prefix(name));
            Ok(value.ok_or("no written bytes are reported")?.parse()?)
        };
        Ok([counter("wchar: ")?, counter("write_bytes: ")?])
    }

    pub fn peak_mib(&self) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let kib = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        Ok(kib.ok_or("no peak memory is reported")?.parse::<u64>()? / 1024)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

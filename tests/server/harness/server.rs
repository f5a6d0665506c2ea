use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::{Connection, Key, Request};

/// The binary, untouched by the settings of whoever runs the tests.
pub fn hiercode() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hiercode"));
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("HIERCODE_") {
            command.env_remove(name);
        }
    }
    command
}

/// Waits for something that the server does in its own time.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// How to start a server. Clones share the folder, so starting one of them is a restart.
#[derive(Clone)]
pub struct Setup {
    folder: Arc<TempDir>,
    topology: PathBuf,
    listen: String,
    arguments: Vec<String>,
    environment: Vec<(String, String)>,
    admin: Option<Key>,
}

impl Default for Setup {
    /// An open server on `four-sites.toml`.
    fn default() -> Self {
        let setup = Self {
            folder: Arc::new(tempfile::tempdir().unwrap()),
            topology: PathBuf::new(),
            listen: "127.0.0.1:0".into(),
            arguments: Vec::new(),
            environment: Vec::new(),
            admin: None,
        };
        setup.topology("four-sites.toml")
    }
}

impl Setup {
    /// A file in `topologies/`, or an absolute path.
    pub fn topology(mut self, file: impl AsRef<Path>) -> Self {
        self.topology = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("topologies")
            .join(file);
        self
    }

    pub fn listen(mut self, address: &str) -> Self {
        self.listen = address.into();
        self
    }

    pub fn args(mut self, arguments: &[&str]) -> Self {
        self.arguments
            .extend(arguments.iter().map(ToString::to_string));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    pub fn admin(mut self, key: Option<Key>) -> Self {
        self.admin = key;
        self
    }

    /// A path in the temporary folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn data_dir(&self) -> PathBuf {
        self.path("data")
    }

    pub fn start(&self) -> Server {
        self.try_start()
            .unwrap_or_else(|(status, log)| panic!("the server ended with {status}:\n{log}"))
    }

    /// The exit code and the message of a server that must not start.
    #[track_caller]
    pub fn refusal(&self) -> (i32, String) {
        let (status, log) = self.try_start().err().expect("the server started");
        (status.code().unwrap(), log)
    }

    fn try_start(&self) -> Result<Server, (ExitStatus, String)> {
        let log = tempfile::NamedTempFile::new_in(self.folder.path())
            .unwrap()
            .keep()
            .unwrap()
            .1;
        let mut child = self
            .command()
            .arg("serve")
            .arg(&self.topology)
            .args(["--listen", &self.listen, "--data-dir"])
            .arg(self.data_dir())
            .args(&self.arguments)
            .stdout(Stdio::piped())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let Some(url) = line.trim().strip_prefix("listening on ") else {
            return Err((child.wait().unwrap(), fs::read_to_string(log).unwrap()));
        };
        Ok(Server {
            url: url.into(),
            setup: self.clone(),
            child,
            log,
        })
    }

    fn command(&self) -> Command {
        let mut command = hiercode();
        command.envs(self.environment.iter().cloned());
        command.envs(self.admin.iter().flat_map(Key::environment));
        command
    }
}

/// A running server. Dropping it kills it.
pub struct Server {
    pub url: String,
    pub setup: Setup,
    child: Child,
    log: PathBuf,
}

impl Server {
    /// An open server with the empty bucket `/box`.
    pub fn open() -> Self {
        Setup::default().start().with_box()
    }

    /// A server with an admin key, and the empty bucket `/box`.
    pub fn locked() -> Self {
        Setup::default()
            .admin(Some(Key::admin()))
            .start()
            .with_box()
    }

    pub fn with_box(self) -> Self {
        self.put("/box").ok();
        self
    }

    pub fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }

    pub fn connect(&self) -> Connection {
        Connection::to(self.address())
    }

    /// A request that will be signed with the admin key, if there is one.
    pub fn request(&self, method: &str, target: &str) -> Request {
        Request::new(self.address(), method, target).key(self.setup.admin.as_ref())
    }

    pub fn get(&self, target: &str) -> Request {
        self.request("GET", target)
    }

    pub fn head(&self, target: &str) -> Request {
        self.request("HEAD", target)
    }

    pub fn put(&self, target: &str) -> Request {
        self.request("PUT", target)
    }

    pub fn post(&self, target: &str) -> Request {
        self.request("POST", target)
    }

    pub fn delete(&self, target: &str) -> Request {
        self.request("DELETE", target)
    }

    /// An admin command, such as `["key", "list"]`, aimed at this server.
    pub fn command(&self, arguments: &[&str]) -> assert_cmd::Command {
        let mut command = self.setup.command();
        command.args(arguments).args(["--endpoint", &self.url]);
        command.into()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// Sends a signal such as `TERM`.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -s {name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &script])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Waits for a clean exit, and returns the way to start again.
    pub fn wait(mut self) -> Setup {
        assert!(self.child.wait().unwrap().success());
        self.setup.clone()
    }

    pub fn stop(self) -> Setup {
        self.signal("TERM");
        self.wait()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
    }
}

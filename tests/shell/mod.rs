//! Runs command lines in a temporary folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

pub struct Shell(TempDir);

pub struct Run {
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

impl Shell {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    /// Runs a line of `sh`, in which `hiercode` is the binary under test.
    #[track_caller]
    pub fn run(&self, exit_code: i32, line: &str) -> Run {
        let output = Command::new("sh")
            .args(["-c", &format!("hiercode() {{ \"$0\" \"$@\"; }}; {line}")])
            .arg(env!("CARGO_BIN_EXE_hiercode"))
            .current_dir(self.0.path())
            .output()
            .unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|x| String::from_utf8(x).unwrap());
        assert_eq!(
            output.status.code(),
            Some(exit_code),
            "{line}\n{stdout}{stderr}"
        );
        Run { stdout, stderr }
    }
}

//! `hiercode key`, and what a limited key may do.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::harness::{Key, Server, Setup, hiercode};

fn run(server: &Server, arguments: &[&str]) -> Value {
    let run = server.command(arguments).arg("--json").assert().success();
    serde_json::from_slice(&run.get_output().stdout).unwrap()
}

fn create(server: &Server, grants: &[&str]) -> Key {
    let created = run(server, &[&["key", "create"], grants].concat());
    let text = |name: &str| created[name].as_str().unwrap();
    Key::new(text("access_key"), text("secret_key"))
}

#[track_caller]
fn assert_fails(command: &mut assert_cmd::Command, code: i32, cause: &str) {
    let run = command.assert().code(code);
    let message = String::from_utf8_lossy(&run.get_output().stderr);
    assert!(message.contains(cause), "{message}");
}

#[test]
fn a_key_reaches_only_its_buckets() {
    let server = Server::locked();
    for path in ["/box/file", "/private", "/private/file"] {
        server.put(path).ok();
    }
    let key = create(&server, &["--read-only", "box", "--read-write", "own"]);
    let request = |method, target: &str| server.request(method, target).key(Some(&key));
    let copy = |target: &str, source| request("PUT", target).header("x-amz-copy-source", source);

    request("PUT", "/own").ok();
    request("GET", "/box/file").ok();
    copy("/own/copy", "box/file").ok();
    assert_eq!(request("GET", "/").ok().all("Name"), ["box", "own"]);
    let upload = request("POST", "/own/copy?uploads").ok().one("UploadId");

    for denied in [
        request("PUT", "/box/file"),
        request("DELETE", "/box/file"),
        request("DELETE", "/box/file?tagging"),
        request("POST", "/box?delete"),
        request("POST", "/box/file?uploads"),
        request("DELETE", "/box"),
        request("PUT", "/another"),
        request("GET", "/private"),
        request("GET", "/private/file"),
        request("GET", "/missing/file"),
        copy("/box/copy", "own/copy"),
        copy("/own/copy", "private/file"),
        copy(
            &format!("/own/copy?partNumber=1&uploadId={upload}"),
            "private/file",
        ),
    ] {
        denied.fails(403, "AccessDenied");
    }
    request("GET", "/_hiercode/keys").status(403);
}

#[test]
fn a_key_lasts_until_it_is_deleted() {
    let server = Server::locked();
    let key = create(&server, &["--read-only", "box"]);
    let setup = server.stop();
    assert!(
        setup
            .clone()
            .admin(None)
            .refusal()
            .1
            .contains("has access keys")
    );

    let server = setup.start();
    server.get("/box").key(Some(&key)).ok();
    let listed = run(&server, &["key", "list"]);
    assert_eq!(listed[0]["buckets"], json!({ "box": "read-only" }));
    assert!(!listed.to_string().contains(&key.secret));

    run(&server, &["key", "delete", &key.id]);
    server
        .get("/box")
        .key(Some(&key))
        .fails(403, "InvalidAccessKeyId");
    assert_fails(
        &mut server.command(&["key", "delete", &key.id]),
        2,
        "no such access key",
    );
}

#[test]
fn the_commands_explain_their_failures() {
    let server = Server::locked();
    let create = |grants: &[&str]| server.command(&[&["key", "create"], grants].concat());
    assert_fails(&mut create(&[]), 2, "--read-only");
    assert_fails(&mut create(&["--read-only", "No"]), 2, "bucket name");
    assert_fails(
        &mut create(&["--read-only", "box", "--read-write", "box"]),
        2,
        "box is given",
    );
    let mut list = server.command(&["key", "list"]);
    assert_fails(
        list.env("HIERCODE_SECRET_KEY", "wrong"),
        1,
        "does not match",
    );

    let mut list = server.command(&["key", "list"]);
    drop(server);
    assert_fails(&mut list, 1, "cannot reach");
    let mut list = assert_cmd::Command::from(hiercode());
    assert_fails(
        list.args(["key", "list", "--endpoint", "ftp://127.0.0.1"]),
        2,
        "expected a URL",
    );

    let open = Server::open();
    let mut create = open.command(&["key", "create", "--read-only", "box"]);
    assert_fails(&mut create, 2, "HIERCODE_ACCESS_KEY");
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files_under(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

#[test]
fn secrets_stay_out_of_logs_and_in_private_files() {
    let setup = Setup::default().admin(Some(Key::admin()));
    let server = setup.args(&["--log-level", "debug"]).start().with_box();
    let key = create(&server, &["--read-only", "box"]);
    let link = key.presign(server.get("/box/missing"), 60);
    let signature = link.target.rsplit('=').next().unwrap().to_owned();
    link.fails(404, "NoSuchKey");

    let log = server.log();
    assert!(log.contains("GET /box/missing"), "{log}");
    for secret in [&key.secret, &Key::admin().secret, &signature] {
        assert!(!log.contains(secret), "{log}");
    }
    let setup = server.stop();
    let mut holders = files_under(&setup.data_dir());
    holders.retain(|file| {
        String::from_utf8_lossy(&std::fs::read(file).unwrap()).contains(&key.secret)
    });
    assert!(!holders.is_empty());
    for file in holders {
        assert_eq!(
            file.metadata().unwrap().permissions().mode() & 0o077,
            0,
            "{file:?}"
        );
    }
}

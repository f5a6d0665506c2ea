//! Starting, refusing to start, and stopping.

use std::fs;

use crate::harness::{Key, Server, Setup, eventually, noise};
use crate::operator::{SITES, assert_has, still};

#[test]
fn objects_outlive_a_stop_and_a_kill() {
    let server = Server::open();
    server.put("/box/first").body("one").ok();
    let server = server.stop().start();
    server.put("/box/second").body("two").ok();
    let setup = server.setup.clone();
    drop(server);

    let server = setup.start();
    assert_eq!(server.get("/box/first").ok().text(), "one");
    assert_eq!(server.get("/box/second").ok().text(), "two");
}

#[test]
fn a_stop_lets_an_upload_finish_and_closes_idle_connections() {
    for signal in ["TERM", "INT"] {
        let server = Server::open();
        let mut idle = server.connect();
        idle.send(server.get("/")).expect(200);
        let mut upload = server.connect();
        let head = server.put("/box/late").header("expect", "100-continue");
        upload.send(head.header("content-length", 4)).expect(100);

        server.signal(signal);
        eventually("it stops", || server.log().contains("stopping"));
        assert_eq!(idle.read_to_end(), b"");
        upload.write(b"late");
        upload.read().expect(200);
        assert_eq!(server.wait().start().get("/box/late").ok().text(), "late");
    }
}

#[test]
fn it_starts_without_drives_and_reads_at_the_lowest_level() {
    let data = noise(1, 300_000);
    let server = Server::open();
    server
        .put("/box/file")
        .header("x-hiercode-home", "ams")
        .body(&data)
        .ok();
    let mut setup = server.stop();

    for (lost, level) in [(["ams/0", "ams/1"].as_slice(), "0"), (&["ams"], "1")] {
        for folder in lost {
            fs::remove_dir_all(setup.data_dir().join(folder)).unwrap();
        }
        let server = setup.start();
        let read = server.get("/box/file").ok();
        assert!(read.body == data);
        assert_eq!(read.header("x-hiercode-level"), Some(level));
        assert_eq!(
            server.head("/box/file").ok().header("x-hiercode-level"),
            Some(level)
        );
        setup = server.stop();
    }

    for folder in ["fra", "lon", "par/0", "par/1", "par/2", "par/3", "par/4"] {
        fs::remove_dir_all(setup.data_dir().join(folder)).unwrap();
    }
    let server = setup.start();
    server.get("/box/file").fails(503, "ServiceUnavailable");
    server.head("/box/file").status(503);
}

#[test]
fn it_refuses_a_folder_that_it_could_harm() {
    let server = Server::open();
    server.put("/box/file").body("data").ok();
    let (_, message) = server.setup.refusal();
    assert!(message.contains("another"), "{message}");

    let setup = server.stop();
    let (_, message) = setup.clone().topology("uneven.toml").refusal();
    assert!(message.contains("topology"), "{message}");

    fs::remove_file(setup.data_dir().join("catalog.db")).unwrap();
    let (_, message) = setup.refusal();
    assert!(message.contains("rebuild-catalog"), "{message}");
}

#[test]
fn a_new_store_is_announced_and_existing_refuses_to_make_one() {
    let setup = Setup::default();
    let existing = setup.clone().args(&["--existing"]);
    let (code, message) = existing.refusal();
    assert!(code == 2 && message.contains("mounted"), "{message}");
    assert!(!setup.data_dir().exists());
    // An empty mount point stays empty.
    fs::create_dir(setup.data_dir()).unwrap();
    assert_eq!(existing.refusal().0, 2);
    assert_eq!(fs::read_dir(setup.data_dir()).unwrap().count(), 0);

    let first = setup.start().with_box();
    assert!(first.log().contains("NEW, EMPTY"));
    first.stop();
    let second = existing.start();
    second.head("/box").ok();
    assert!(!second.log().contains("NEW, EMPTY"));
}

#[test]
fn a_site_without_its_packs_is_not_called_healthy() {
    let server = still(Setup::default()).store_folded(&SITES);
    let setup = server.stop();
    for drive in fs::read_dir(setup.data_dir().join("ams")).unwrap() {
        let files = fs::read_dir(drive.unwrap().path()).unwrap();
        let mut packs: Vec<_> = files.map(|file| file.unwrap().path()).collect();
        packs.retain(|file| file.extension().is_some_and(|end| end == "pack"));
        packs.iter().for_each(|pack| fs::remove_file(pack).unwrap());
    }
    let server = setup.start();
    assert_has(
        &server.says(&["status"], 0),
        &["Degraded", "ams:all is being filled"],
    );
    assert_has(&server.log(), &["drive ams:0 lacks chunks"]);
    server.says(&["heal"], 0);
    assert_has(&server.says(&["status"], 0), &["Healthy"]);
    server.remove("fra");
    server.assert_reads("ams", "0");
}

#[test]
fn bad_settings_are_named_before_anything_is_created() {
    let new = Setup::default;
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    for (setup, cause) in [
        (new().listen("0.0.0.0:0"), "HIERCODE_ACCESS_KEY"),
        (new().listen("9000"), "a host and a port"),
        (new().topology("missing.toml"), "missing.toml"),
        (new().env("HIERCODE_ACCESS_KEY", "admin"), "set both"),
        (new().admin(Some(Key::new("", ""))), "is empty"),
        (
            new().admin(Some(Key::new("a/b", "secret"))),
            "HIERCODE_ACCESS_KEY",
        ),
        (new().args(&["--tls-cert", manifest]), "--tls-key"),
        (
            new().args(&["--tls-cert", manifest, "--tls-key", manifest]),
            "no certificate",
        ),
        (new().args(&["--idle-timeout", "0s"]), "such as 30s"),
        (new().args(&["--max-uploads", "0"]), "from 1"),
    ] {
        let (code, message) = setup.refusal();
        assert_eq!(code, 2, "{message}");
        assert!(message.contains(cause), "{message}");
        assert!(!setup.data_dir().exists());
    }
}

#[test]
fn a_taken_port_is_a_failed_job() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let setup = Setup::default().listen(&taken.local_addr().unwrap().to_string());
    let (code, message) = setup.refusal();
    assert_eq!(code, 1);
    assert!(message.contains("--listen"), "{message}");
}

#[test]
fn https_is_served_with_a_given_certificate() {
    let setup = Setup::default().admin(Some(Key::admin()));
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let write = |name: &str, pem: String| {
        fs::write(setup.path(name), pem).unwrap();
        setup.path(name).display().to_string()
    };
    let certificate = write("cert.pem", issued.cert.pem());
    let key = write("key.pem", issued.signing_key.serialize_pem());
    let other_key = write(
        "other.pem",
        rcgen::KeyPair::generate().unwrap().serialize_pem(),
    );

    let with_key = |key| {
        setup
            .clone()
            .args(&["--tls-cert", &certificate, "--tls-key", key])
    };
    assert!(with_key(&other_key).refusal().1.contains("does not fit"));
    let server = with_key(&key).start();
    assert!(server.url.starts_with("https://"));
    server
        .command(&["key", "list", "--ca-cert", &certificate])
        .assert()
        .success();
    let untrusted = server.command(&["key", "list"]).assert().code(1);
    assert!(String::from_utf8_lossy(&untrusted.get_output().stderr).contains("--ca-cert"));
    assert!(server.get("/").status(400).text().contains("HTTPS"));
}

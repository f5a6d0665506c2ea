//! Buckets in host names.

use crate::harness::{Key, Request, Server, Setup};

/// A server with the buckets `one` and `two`, and an object in the second.
fn start(setup: Setup) -> Server {
    let server = setup.start();
    server.put("/one").ok();
    server.put("/two").ok();
    server.put("/two/k").body("kept").ok();
    server
}

fn locked() -> Setup {
    Setup::default().admin(Some(Key::admin()))
}

fn at(server: &Server, host: &str, method: &str, target: &str) -> Request {
    server.request(method, target).header("host", host)
}

#[track_caller]
fn assert_names_bucket(server: &Server, host: &str, bucket: &str) {
    at(server, host, "PUT", "/two/k").body(host).ok();
    assert_eq!(server.get("/two/k").ok().text(), "kept", "{host}");
    assert_eq!(server.get(&format!("/{bucket}/two/k")).ok().text(), host);
    assert_eq!(at(server, host, "GET", "/").ok().all("Key"), ["two/k"]);
}

#[track_caller]
fn assert_path_rules(server: &Server, host: &str) {
    assert_eq!(at(server, host, "GET", "/two/k").ok().text(), "kept");
    at(server, host, "PUT", "/three").ok();
    let listed = at(server, host, "GET", "/?prefix=t&x-id=ListBuckets").ok();
    assert_eq!(listed.all("Name"), ["three", "two"], "{host}");
    at(server, host, "DELETE", "/three").status(204);
    at(server, host, "GET", "/_hiercode/health").ok();
}

#[test]
fn a_bucket_is_found_and_made_under_localhost() {
    for server in [start(Setup::default()), start(locked())] {
        for host in ["one.localhost", "ONE.LocalHost:9000", "one.localhost.:1"] {
            assert_names_bucket(&server, host, "one");
        }
        at(&server, "one.more.localhost", "PUT", "/").ok();
        assert_names_bucket(&server, "one.more.localhost", "one.more");
        for host in ["localhost", "s3.localhost", "store.localhost:9000"] {
            assert_path_rules(&server, host);
        }
    }
}

#[test]
fn a_missing_bucket_is_not_taken_for_an_empty_one() {
    let server = start(locked());
    let missing = |method, target| at(&server, "missing.localhost", method, target);
    missing("HEAD", "/").status(404);
    for (method, target) in [
        ("GET", "/?list-type=2"),
        ("GET", "/?prefix=a&delimiter=%2F"),
        ("GET", "/?prefix=a%2F"),
        ("GET", "/?location"),
        ("DELETE", "/"),
    ] {
        missing(method, target).fails(404, "NoSuchBucket");
    }
}

#[test]
fn a_listing_of_keys_is_not_answered_with_buckets() {
    let server = start(locked());
    for target in ["/?prefix=a%2F", "/?delimiter=%2F"] {
        at(&server, "two.proxy.test", "GET", target).fails(501, "NotImplemented");
        server.get(target).ok();
    }
    let listed = at(&server, "localhost", "GET", "/?encoding-type=url").ok();
    assert_eq!(listed.all("Name"), ["one", "two"]);
}

#[test]
fn under_a_domain_the_host_always_names_the_bucket() {
    let flags = ["--domain", "Example.test.", "--domain", "s3.example.test"];
    for server in [
        start(locked().args(&flags)),
        start(Setup::default().env("HIERCODE_DOMAIN", "example.test,s3.example.test")),
    ] {
        assert_names_bucket(&server, "one.example.test", "one");
        assert_names_bucket(&server, "one.s3.example.test:443", "one");
        assert_names_bucket(&server, "one.localhost", "one");
        assert_path_rules(&server, "example.test");
        assert_path_rules(&server, "s3.example.test");
        at(&server, "missing.example.test", "PUT", "/two/k").fails(404, "NoSuchBucket");
        at(&server, "a_b.example.test", "PUT", "/two/k").fails(400, "InvalidBucketName");
    }
    let open = Setup::default().args(&flags).start();
    at(&open, "one.notexample.test", "GET", "/").fails(403, "AccessDenied");
}

#[test]
fn a_domain_is_a_bare_name() {
    for name in ["http://s3.test", "s3.test:9000", "*.test", "10.0.0.1", ""] {
        let (code, message) = Setup::default().args(&["--domain", name]).refusal();
        assert_eq!(code, 2);
        assert!(message.contains("such as s3.example.com"), "{message}");
    }
}

#[test]
fn under_other_names_the_path_rules_and_the_log_hints_once() {
    let server = start(locked());
    server.put("/a.b").ok();
    for host in ["one.proxy.test", "a.b.other.test", "files.proxy.test"] {
        assert_path_rules(&server, host);
    }
    let log = server.log();
    let hints: Vec<_> = log.split("--domain ").skip(1).collect();
    assert_eq!(hints.len(), 2, "{log}");
    assert!(hints[0].starts_with("proxy.test") && hints[1].starts_with("other.test"));
}

#[test]
fn under_a_buckets_host_every_path_is_a_key() {
    let server = start(locked());
    let one = |method, target| at(&server, "one.localhost", method, target);
    for key in ["/_hiercode/metrics", "/_hiercode", "//a%20b", "/one"] {
        one("PUT", key).body(key).ok();
        assert_eq!(one("GET", key).ok().text(), key);
        assert_eq!(server.get(&format!("/one{key}")).ok().text(), key);
    }
    one("GET", "/_hiercode/keys").fails(404, "NoSuchKey");
}

#[test]
fn signatures_grants_and_copies_follow_the_host() {
    let server = start(locked());
    let grant = r#"{"buckets": {"one": "read-write"}}"#;
    let created = server.post("/_hiercode/keys").body(grant);
    let created = created.header("content-type", "application/json").send();
    let text = |name: &str| created.json()[name].as_str().unwrap().to_owned();
    let key = Key::new(&text("access_key"), &text("secret_key"));
    let limited = |host, method, target| at(&server, host, method, target).key(Some(&key));

    limited("one.localhost", "PUT", "/two/k").body("new").ok();
    limited("two.localhost", "PUT", "/one/k").fails(403, "AccessDenied");
    let copy = |source| limited("one.localhost", "PUT", "/c").header("x-amz-copy-source", source);
    copy("two/k").fails(403, "AccessDenied");
    copy("one/two/k").ok();

    let link = key.presign(limited("one.localhost", "GET", "/c"), 60);
    assert_eq!(link.clone().ok().text(), "new");
    link.header("host", "two.localhost")
        .fails(403, "SignatureDoesNotMatch");
}

//! Whom an open server and a locked one let in.

use std::time::Duration;

use crate::harness::{Key, Server, Setup};

#[test]
fn an_open_server_keeps_out_foreign_hosts_and_sites() {
    let server = Server::open();
    for target in ["/box", "/_hiercode/keys", "/_hiercode/health"] {
        for (name, value, status) in [
            ("host", "localhost:1234", 200),
            ("host", "[::1]", 200),
            ("origin", &server.url, 200),
            ("sec-fetch-site", "same-origin", 200),
            ("host", "evil.example", 403),
            ("host", "127.0.0.1.evil.example", 403),
            ("host", "s3.localhost", 200),
            ("host", "localhost.evil.example", 403),
            ("host", "evillocalhost", 403),
            ("origin", "http://evil.example", 403),
            ("origin", "http://127.0.0.1:1", 403),
            ("origin", "null", 403),
            ("sec-fetch-site", "cross-site", 403),
        ] {
            let response = server.get(target).header(name, value).send();
            assert_eq!(response.status, status, "{target} with {name}: {value}");
        }
    }
}

#[test]
fn any_credentials_work_on_an_open_server() {
    let server = Server::open();
    let key = Key::new("any", "thing");
    key.sign_chunks(server.put("/box/file"), &["hel", "lo"])
        .ok();
    for request in [
        server.get("/box/file").key(Some(&key)),
        key.presign(server.get("/box/file"), 60),
        server.get("/box/file?AWSAccessKeyId=any&Signature=x&Expires=1"),
    ] {
        assert_eq!(request.ok().text(), "hello");
    }
}

#[test]
fn a_locked_server_wants_a_good_signature_everywhere() {
    let server = Server::locked();
    let stale = Key {
        lag: Duration::from_secs(3600),
        ..Key::admin()
    };
    for target in [
        "/",
        "/box",
        "/box/file",
        "/_hiercode/keys",
        "/_hiercode/metrics",
        "/_hiercode/x",
    ] {
        for (key, code) in [
            (None, "AccessDenied"),
            (Some(&Key::new("admin", "wrong")), "SignatureDoesNotMatch"),
            (Some(&Key::new("nobody", "wrong")), "InvalidAccessKeyId"),
            (Some(&stale), "RequestTimeTooSkewed"),
        ] {
            assert!(
                server
                    .get(target)
                    .key(key)
                    .status(403)
                    .text()
                    .contains(code),
                "{target}"
            );
        }
    }
    server.get("/box").header("host", "store.example").ok();
    server.get("/_hiercode/x").status(404);
    assert_eq!(
        server.get("/_hiercode/health").key(None).ok().json()["status"],
        "ok"
    );
}

#[test]
fn the_metrics_token_opens_only_the_metrics() {
    let setup = Setup::default().admin(Some(Key::admin()));
    let server = setup.env("HIERCODE_METRICS_TOKEN", "token").start();
    let status = |target, token| {
        let request = server.get(target).key(None);
        request
            .header("authorization", format!("Bearer {token}"))
            .send()
            .status
    };
    assert_eq!(
        status("/_hiercode/metrics", "token"),
        server.get("/_hiercode/metrics").send().status
    );
    assert_eq!(status("/_hiercode/metrics", "guess"), 403);
    assert_eq!(status("/_hiercode/keys", "token"), 403);
    assert_eq!(status("/", "token"), 403);
}

#[test]
fn a_presigned_url_does_just_what_was_signed() {
    let (server, key) = (Server::locked(), Key::admin());
    server.put("/box/secret").body("secret").ok();
    let upload = key.presign(server.put("/box/file?x-amz-meta-note=signed"), 60);
    upload.clone().body("hello").ok();
    for (name, value) in [
        ("x-amz-copy-source", "box/secret"),
        ("x-hiercode-home", "ams"),
    ] {
        upload
            .clone()
            .header(name, value)
            .fails(403, "AccessDenied");
        server
            .put("/box/file")
            .signed()
            .header(name, value)
            .fails(403, "AccessDenied");
    }
    let mut elsewhere = upload;
    elsewhere.target = elsewhere.target.replace("/file", "/secret");
    elsewhere.fails(403, "SignatureDoesNotMatch");

    let read = key.presign(server.get("/box/file"), 604_800).ok();
    assert_eq!(
        (&*read.text(), &*read.headers["x-amz-meta-note"]),
        ("hello", "signed")
    );
    key.presign(server.get("/box/file"), 604_801)
        .fails(400, "AuthorizationQueryParametersError");
    let lag = Duration::from_secs(120);
    Key { lag, ..key }
        .presign(server.get("/box/file"), 60)
        .fails(403, "AccessDenied");
}

#[test]
fn version_2_signatures_are_refused_with_advice() {
    let server = Server::locked();
    for request in [
        server
            .get("/box")
            .key(None)
            .header("authorization", "AWS admin:c2lnbmF0dXJl"),
        server
            .get("/box?AWSAccessKeyId=admin&Signature=x&Expires=9999999999")
            .key(None),
    ] {
        assert!(request.fails(400, "InvalidRequest").text().contains("s3v4"));
    }
}

#[test]
fn a_form_post_is_refused_before_its_body() {
    for server in [Server::open(), Server::locked()] {
        let form = server
            .post("/box")
            .key(None)
            .header("content-length", 1 << 30);
        form.header("content-type", "multipart/form-data; boundary=x")
            .fails(501, "NotImplemented");
    }
}

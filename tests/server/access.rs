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
fn an_expired_url_does_not_pass_for_a_signed_header() {
    let server = Server::locked();
    let key = Key {
        lag: Duration::from_secs(120),
        ..Key::admin()
    };
    let mut link = key.presign(server.get("/box"), 60);
    let target = link.target.clone();
    let (rest, signature) = target.split_once("&X-Amz-Signature=").unwrap();
    let time = &rest.split_once("X-Amz-Date=").unwrap().1[..16];
    let authorization = format!(
        "AWS4-HMAC-SHA256 Credential=admin/{}/us-east-1/s3/aws4_request, \
         SignedHeaders=host, Signature={signature}",
        &time[..8]
    );
    link.target = rest.into();
    link.header("authorization", authorization)
        .header("date", time)
        .header("x-amz-content-sha256", "UNSIGNED-PAYLOAD")
        .fails(400, "InvalidArgument");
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

#[test]
fn a_signature_may_be_for_any_region() {
    let server = Server::locked();
    for region in ["US", "EU", "my_site.1", ""] {
        let key = Key {
            region,
            ..Key::admin()
        };
        key.sign_chunks(server.put("/box/file"), &["hel", "lo"])
            .ok();
        assert_eq!(
            key.presign(server.get("/box/file"), 60).ok().text(),
            "hello"
        );
        server.get("/_hiercode/keys").key(Some(&key)).ok();
    }
}

#[test]
fn the_time_may_stand_in_the_date_header() {
    let server = Server::locked();
    for (lag_seconds, status) in [(0, 200), (3600, 403)] {
        let lag = Duration::from_secs(lag_seconds);
        let key = Key {
            lag,
            ..Key::admin()
        };
        let moment = key.now();
        let (time, date) = (Key::basic_time(moment), httpdate::fmt_http_date(moment));
        for header in [&time, &date, &date.replace("GMT", "-0000")] {
            let request = server.get("/box").header("date", header);
            key.sign_at(request, &time).status(status);
        }
    }
    let key = Key::admin();
    let both = server.get("/box").header("date", "yesterday");
    both.ok();
    let neither = key.sign_at(server.get("/box"), &Key::basic_time(key.now()));
    neither.fails(403, "AccessDenied");
}

#[test]
fn a_mismatch_shows_what_the_server_signed() {
    let server = Server::locked();
    let request = || server.get("/box/a%20b?c=%3C").header("x-amz-meta-d", "<e>");
    for signed in [request().signed(), Key::admin().presign(request(), 60)] {
        let proxied = signed.header("host", "backend:9000");
        let refusal = proxied.fails(403, "SignatureDoesNotMatch");
        assert!(refusal.one("Message").contains("backend:9000"));
        assert_eq!(refusal.one("AWSAccessKeyId"), "admin");
        assert_eq!(refusal.one("SignatureProvided").len(), 64);
        assert!(
            refusal
                .one("StringToSign")
                .starts_with("AWS4-HMAC-SHA256\n")
        );
        let canonical = refusal.one("CanonicalRequest");
        assert!(canonical.starts_with("GET\n/box/a%20b\n"), "{canonical}");
        assert!(canonical.contains("c=%3C\nhost:backend:9000\n"));
        assert!(canonical.contains("x-amz-meta-d:&lt;e&gt;\n"));
    }
}

#[test]
fn a_signature_covers_the_path_in_either_spelling_and_repeated_headers() {
    let server = Server::locked();
    let repeated = server
        .put("/box/a=b")
        .header("x-amz-meta-a", "1,2 3")
        .signed();
    let sent = |value| repeated.clone().header("x-amz-meta-a", value);
    sent("1\r\nx-amz-meta-a: 2   3").ok();
    sent("1,2 3\r\nx-amz-meta-a: 4").fails(403, "SignatureDoesNotMatch");

    // Spelt in many ways, one large header would make the signed text huge.
    let padded = repeated.headers["authorization"].replace("host;", "host;Host;");
    let padded = repeated.clone().header("authorization", padded);
    padded.fails(400, "AuthorizationHeaderMalformed");

    let mut respelt = server.get("/box/a%3Db").signed();
    respelt.target = "/box/a=b".into();
    respelt.ok();
    let lag = Duration::from_secs(3600);
    let early = Key::basic_time(Key::admin().now() + lag);
    let request = server.get("/box").header("x-amz-date", &early);
    Key::admin()
        .sign_at(request, &early)
        .fails(403, "RequestTimeTooSkewed");
}

#[test]
fn a_session_token_left_in_the_environment_does_no_harm() {
    let server = Server::locked();
    let in_query = server.get("/box?X-Amz-Security-Token=a");
    Key::admin().presign(in_query, 60).ok();
    let in_header = server.get("/box").header("x-amz-security-token", "a");
    in_header.ok();
}

#[test]
fn every_answer_has_an_id_that_errors_and_the_log_repeat() {
    let setup = Setup::default().admin(Some(Key::admin()));
    let server = setup.args(&["--log-level", "debug"]).start().with_box();
    let mut ids = std::collections::BTreeSet::new();
    for (request, is_xml_error) in [
        (server.put("/box/file"), false),
        (server.head("/box/missing"), false),
        (server.get("/_hiercode/health"), false),
        (server.get("/box/missing"), true),
        (server.get("/box").key(None), true),
        (server.get("/box?max-keys=many"), true),
        (server.get("/box/file").header("range", "bytes=5-"), true),
    ] {
        let response = request.send();
        let id = response.header("x-amz-request-id").unwrap();
        assert!(ids.insert(id.to_owned()) && server.log().contains(id));
        if is_xml_error {
            assert_eq!(response.all("RequestId"), [id]);
        }
    }
}

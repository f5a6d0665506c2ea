//! What one client can tie up is bounded.

use crate::harness::{Connection, Server, Setup, eventually, noise};

fn limited(arguments: &[&str]) -> Server {
    Setup::default().args(arguments).start().with_box()
}

/// An upload that the server has admitted, and whose body is still to come.
fn begin_upload(server: &Server, length: usize) -> Connection {
    let mut connection = server.connect();
    let head = server.put("/box/slow").header("expect", "100-continue");
    connection
        .send(head.header("content-length", length))
        .expect(100);
    connection
}

#[test]
fn oversized_requests_are_refused_at_once() {
    let server = Server::open();
    server
        .get("/box")
        .header("x-padding", "x".repeat(40_000))
        .status(431);
    let huge = |target, bytes: u64| server.put(target).header("content-length", bytes);
    huge("/box/file", (5 << 30) + 1).fails(400, "EntityTooLarge");
    huge("/box/file?tagging", 5 << 20).fails(400, "MaxMessageLengthExceeded");

    let undeclared = format!("500000\r\n{}\r\n0\r\n\r\n", " ".repeat(5 << 20));
    let delete = || server.post("/box?delete");
    let chunked = delete().header("transfer-encoding", "chunked");
    chunked
        .body(undeclared)
        .fails(400, "MaxMessageLengthExceeded");
    for shape in [
        "<a>".repeat(100_000),
        "<!DOCTYPE a [<!ENTITY b 'c'>]><a/>".into(),
    ] {
        delete().body(shape).fails(400, "MalformedXML");
    }
}

#[test]
fn a_refusal_reaches_a_client_that_is_still_sending() {
    let server = Server::open();
    server
        .put("/missing/file")
        .body(vec![0; 20 << 20])
        .fails(404, "NoSuchBucket");
}

#[test]
fn uploads_past_the_limit_are_told_to_slow_down() {
    let server = limited(&["--max-uploads", "1"]);
    let mut first = begin_upload(&server, 2);
    server.put("/box/file").body("no").fails(503, "SlowDown");
    server.get("/box").ok();
    first.write(b"hi");
    first.read().expect(200);

    drop(begin_upload(&server, 2));
    eventually("the place is free", || {
        server.put("/box/file").send().status == 200
    });
}

#[test]
fn connections_past_the_limit_are_told_to_slow_down() {
    let server = Setup::default().args(&["--max-connections", "2"]).start();
    let mut held = [server.connect(), server.connect()];
    for connection in &mut held {
        connection.send(server.get("/")).expect(200);
    }
    let refusal = server.get("/").fails(503, "SlowDown");
    assert_eq!(
        refusal.one("RequestId"),
        refusal.headers["x-amz-request-id"]
    );
    drop(held);
    eventually("a place is free", || server.get("/").send().status == 200);
}

#[test]
fn idle_and_stalled_connections_are_closed() {
    let server = limited(&["--idle-timeout", "2s", "--log-level", "debug"]);
    let size = 24 << 20;
    server
        .put("/box/large")
        .body(noise(1, 1 << 20).repeat(24))
        .ok();

    let mut not_reading = server.connect();
    not_reading.write(&server.get("/box/large").bytes());
    let mut silent = server.connect();
    let mut half_a_head = server.connect();
    half_a_head.write(b"GET /box HTTP/1.1\r\nhost: loc");
    let mut half_a_body = begin_upload(&server, 10);
    half_a_body.write(b"half");

    half_a_body.read().expect_error(400, "RequestTimeout");
    assert_eq!(silent.read_to_end(), b"");
    assert_eq!(half_a_head.read_to_end(), b"");
    eventually("the download is given up", || {
        server.log().contains("error writing")
    });
    assert!(not_reading.read().expect(200).body.len() < size);
    server.head("/box/slow").status(404);
}

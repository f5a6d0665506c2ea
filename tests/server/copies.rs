//! Copying objects.

use crate::harness::{Server, noise};

#[test]
fn a_copy_has_the_bytes_and_labels_of_its_source() {
    let server = Server::open();
    let data = noise(1, 700_000);
    let source = server
        .put("/box/a%20b%2Bc")
        .header("x-amz-meta-note", "old");
    let etag = source
        .header("x-amz-tagging", "a=1")
        .body(&data)
        .ok()
        .headers["etag"]
        .clone();
    let copy = || {
        server
            .put("/box/copy")
            .header("x-amz-copy-source", "box/a%20b%2Bc")
    };

    assert_eq!(
        copy().header("x-amz-meta-note", "ignored").ok().one("ETag"),
        etag
    );
    assert_eq!(
        server.head("/box/copy").ok().headers["x-amz-meta-note"],
        "old"
    );
    assert_eq!(server.get("/box/copy?tagging").ok().all("Key"), ["a"]);
    let replaced = copy().header("x-amz-metadata-directive", "REPLACE");
    replaced.header("x-amz-tagging-directive", "REPLACE").ok();

    copy()
        .header("x-amz-copy-source-if-match", "\"x\"")
        .fails(412, "PreconditionFailed");
    copy()
        .header("x-amz-copy-source-if-none-match", etag)
        .fails(412, "PreconditionFailed");
    copy()
        .header("if-none-match", "*")
        .fails(412, "PreconditionFailed");
    copy()
        .header("x-amz-metadata-directive", "MERGE")
        .fails(400, "InvalidArgument");
    server.delete("/box/a%20b%2Bc").status(204);
    copy().fails(404, "NoSuchKey");

    let read = server.get("/box/copy").ok();
    assert!(read.body == data);
    assert_eq!(read.header("x-amz-meta-note"), None);
    assert_eq!(read.header("x-amz-tagging-count"), None);
}

#[test]
fn a_copy_onto_itself_keeps_the_bytes_and_honours_replace() {
    let server = Server::open();
    server
        .put("/box/file")
        .header("x-amz-meta-old", 1)
        .body("hello")
        .ok();
    let copy = || {
        server
            .put("/box/file")
            .header("x-amz-copy-source", "/box/file")
    };
    copy().fails(400, "InvalidRequest");
    let replace = || copy().header("x-amz-metadata-directive", "REPLACE");
    replace()
        .header("if-none-match", "*")
        .fails(412, "PreconditionFailed");
    replace().header("x-amz-meta-new", 2).ok();
    let rehashed = copy().header("x-amz-checksum-algorithm", "CRC32").ok();
    assert_eq!(rehashed.one("ChecksumCRC32"), "NhCmhg==");

    let read = server.get("/box/file").ok();
    assert_eq!(read.text(), "hello");
    assert_eq!(
        [read.header("x-amz-meta-old"), read.header("x-amz-meta-new")],
        [None, Some("2")]
    );
}

#[test]
fn racing_copies_onto_itself_fail_no_condition() {
    let server = Server::open();
    server.put("/box/file").body("hello").ok();
    std::thread::scope(|scope| {
        for writer in 0..8 {
            let copy = server
                .put("/box/file")
                .header("x-amz-copy-source", "box/file");
            let copy = copy.header("x-amz-metadata-directive", "REPLACE");
            let copy = copy.header("x-amz-meta-writer", writer);
            scope.spawn(|| assert!(matches!(copy.send().status, 200 | 503)));
        }
    });
    assert_eq!(server.get("/box/file").ok().text(), "hello");
}

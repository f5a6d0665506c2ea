//! Checksums, and the `aws-chunked` framing that carries them.

use crate::harness::{Key, Request, Server, noise};

/// The checksums of `hello`, as the AWS SDK for Python computes them.
const HELLO: [(&str, &str); 10] = [
    ("crc32", "NhCmhg=="),
    ("sha1", "qvTGHdzF6KLavt4PO0gs2a6pQ00="),
    ("sha256", "LPJNul+wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ="),
    (
        "sha512",
        "m3HSJL1i83hdltRq0+o9czGb+8KJDKra4t/3JRlnPKcjI8PZm6XBHXx6zG4UuMXaDEZjR1wuXDre9G9zvN7AQw==",
    ),
    ("crc32c", "mnG7TA=="),
    ("crc64nvme", "M3eFcAZSQlc="),
    ("xxhash64", "JseCfYifbaM="),
    ("xxhash3", "lVXoVVxi3P0="),
    ("xxhash128", "tenBrQcbPn/Hec+qXlI4GA=="),
    ("md5", "XUFAKrxLKna5cZ2REBfFkg=="),
];

/// An upload as the SDKs send it over HTTPS: one chunk, and a checksum after it.
fn with_trailer(request: Request, data: &[u8], (algorithm, value): (&str, &str)) -> Request {
    let size = format!("{:x}\r\n", data.len());
    let end = format!("\r\n0\r\nx-amz-checksum-{algorithm}:{value}\r\n\r\n");
    request
        .header("x-amz-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER")
        .header("x-amz-decoded-content-length", data.len())
        .header("x-amz-trailer", format!("x-amz-checksum-{algorithm}"))
        .body([size.as_bytes(), data, end.as_bytes()].concat())
}

#[test]
fn every_checksum_is_verified_and_returned() {
    for server in [Server::open(), Server::locked()] {
        for checksum @ (algorithm, value) in HELLO {
            let (path, name) = (
                format!("/box/{algorithm}"),
                format!("x-amz-checksum-{algorithm}"),
            );
            server
                .put(&path)
                .header(&name, value)
                .body("jello")
                .fails(400, "BadDigest");
            with_trailer(server.put(&path), b"jello", checksum).fails(400, "BadDigest");
            server
                .put(&path)
                .header(&name, "AA==")
                .fails(400, "InvalidRequest");
            server.head(&path).status(404);

            let in_header = server.put(&path).header(&name, value).body("hello");
            for upload in [
                in_header,
                with_trailer(server.put(&path), b"hello", checksum),
            ] {
                assert_eq!(upload.ok().headers[&name], value);
                let read = server
                    .get(&path)
                    .header("x-amz-checksum-mode", "ENABLED")
                    .ok();
                assert_eq!((&*read.text(), &*read.headers[&name]), ("hello", value));
            }
        }
    }
}

#[test]
fn a_range_carries_no_checksum_of_the_whole() {
    let server = Server::open();
    server.put("/box/file").body("hello").ok();
    let get = || {
        server
            .get("/box/file")
            .header("x-amz-checksum-mode", "ENABLED")
    };
    assert!(get().ok().header("x-amz-checksum-crc64nvme").is_some());
    let part = get().header("range", "bytes=0-1").status(206);
    assert!(
        !part
            .headers
            .keys()
            .any(|name| name.starts_with("x-amz-checksum"))
    );
}

#[test]
fn md5_and_the_signed_hash_are_verified() {
    let server = Server::locked();
    let put = |md5| server.put("/box/file").header("content-md5", md5);
    put("XUFAKrxLKna5cZ2REBfFkg==").body("hello").ok();
    put("XUFAKrxLKna5cZ2REBfFkg==")
        .body(noise(1, 600_000))
        .fails(400, "BadDigest");
    put("not base64").fails(400, "InvalidDigest");
    let swapped = server.put("/box/file").body("mine").signed().body("evil");
    swapped.fails(400, "XAmzContentSHA256Mismatch");
    let delete = |key| format!("<Delete><Object><Key>{key}</Key></Object></Delete>");
    let swapped = server
        .post("/box?delete")
        .body(delete("none"))
        .signed()
        .body(delete("file"));
    swapped.fails(400, "XAmzContentSHA256Mismatch");
    assert_eq!(server.get("/box/file").ok().text(), "hello");
}

#[test]
fn framing_is_neither_stored_nor_trusted() {
    let server = Server::locked();
    let upload = || with_trailer(server.put("/box/file"), b"hello", HELLO[0]);
    for (sent, kept) in [("aws-chunked", None), ("gzip, aws-chunked", Some("gzip"))] {
        upload().header("content-encoding", sent).ok();
        assert_eq!(
            server.get("/box/file").ok().header("content-encoding"),
            kept
        );
    }
    for declared in [4, 6] {
        upload()
            .header("x-amz-decoded-content-length", declared)
            .fails(400, "IncompleteBody");
    }
    upload().body("5\r\njello\r\n").fails(400, "IncompleteBody");
    upload()
        .body("5\r\njello\r\n0\r\n\r\n")
        .fails(400, "MalformedTrailerError");

    // The refusal comes while a chunk of 4 GiB has barely begun, so it is not being buffered.
    let endless = upload()
        .header("content-length", 1_u64 << 32)
        .body("ffffffff\r\n0123456789");
    endless.fails(400, "IncompleteBody");
    assert_eq!(server.get("/box/file").ok().text(), "hello");
}

#[test]
fn signed_chunks_are_checked_to_the_end() {
    let server = Server::locked();
    let upload = |chunks| Key::admin().sign_chunks(server.put("/box/file"), chunks);
    upload(&["hel", "lo"]).ok();

    let mut altered = upload(&["good", "bye"]);
    altered.body = String::from_utf8(altered.body)
        .unwrap()
        .replace("bye", "boy")
        .into();
    altered.fails(403, "SignatureDoesNotMatch");
    assert_eq!(server.get("/box/file").ok().text(), "hello");
}

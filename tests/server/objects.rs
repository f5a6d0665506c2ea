//! Putting, getting and deleting objects.

use std::thread;

use crate::harness::{Server, escape, noise};

const HELLO_ETAG: &str = "\"5d41402abc4b2a76b9719d911017c592\"";

#[test]
fn objects_of_any_size_come_back() {
    let server = Server::open();
    for size in [0, 1, 4096, 300_001, 9_000_001] {
        let data = noise(size as u64, size);
        let etag = server.put("/box/file").body(&data).ok().headers["etag"].clone();
        let read = server.get("/box/file").ok();
        assert!(read.body == data, "{size} bytes");
        assert_eq!(read.headers["x-hiercode-level"], "0");
        let head = server.head("/box/file").ok();
        assert_eq!(head.headers["content-length"], size.to_string());
        assert_eq!(head.headers["etag"], etag);
    }
    server.delete("/box/file").status(204);
    server.get("/box/file").fails(404, "NoSuchKey");
    server.delete("/box/file").status(204);
}

#[test]
fn bodies_as_curl_sends_them_are_stored_as_they_are() {
    let server = Server::open();
    let form = server
        .put("/box/form")
        .header("content-type", "application/x-www-form-urlencoded");
    form.body("a=b&c+d%20").ok();
    assert_eq!(server.get("/box/form").ok().text(), "a=b&c+d%20");

    let piped = server
        .put("/box/piped")
        .header("transfer-encoding", "chunked");
    let stored = piped.body("2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n").ok();
    assert_eq!(stored.headers["etag"], HELLO_ETAG);
}

#[test]
fn common_slips_with_curl_are_explained() {
    let server = Server::open();
    let posted = server
        .post("/box/file")
        .body("data")
        .fails(405, "MethodNotAllowed");
    assert!(posted.text().contains("PUT"));
    for body in ["text", "1 < 2"] {
        let keyless = server.put("/box").body(body).fails(400, "MalformedXML");
        assert!(keyless.text().contains("/BUCKET/KEY"));
    }
}

#[test]
fn an_empty_put_that_expects_continue_does_not_stall_the_next() {
    let server = Server::open();
    let expecting = || server.put("/box/file").header("expect", "100-continue");
    let mut connection = server.connect();
    connection
        .send(expecting().header("content-length", 2))
        .expect(100);
    connection.write(b"hi");
    assert_eq!(connection.read().expect(200).header("connection"), None);
    // botocore would take this answer for that to the next request, unless told to reconnect.
    assert_eq!(
        connection
            .send(expecting())
            .expect(200)
            .header("connection"),
        Some("close")
    );
}

#[test]
fn a_torn_upload_changes_nothing() {
    let server = Server::open();
    server.put("/box/file").body("old").ok();
    for torn in [
        server
            .put("/box/file")
            .header("content-length", 900_000)
            .body(noise(1, 800_000)),
        server
            .put("/box/file")
            .header("transfer-encoding", "chunked")
            .body("3\r\nnew\r\n"),
    ] {
        let mut connection = server.connect();
        connection.write(&torn.bytes());
        connection.hang_up();
        connection.read().expect_error(400, "IncompleteBody");
        assert_eq!(server.get("/box/file").ok().text(), "old");
    }
}

#[test]
fn keys_stay_what_they_are() {
    let server = Server::locked();
    let mut keys = [
        "a+b",
        "a b",
        "a%20b",
        "a//b",
        "a/../b",
        "../b",
        "/b",
        "b/",
        "naïve/☃",
        "?#&=",
        "\0\r\n",
    ];
    let path = |key: &str| format!("/box/{}", escape(key).replace("%2F", "/"));
    for key in keys {
        server.put(&path(key)).body(key).ok();
    }
    for key in keys {
        assert_eq!(server.get(&path(key)).ok().text(), key);
    }
    keys.sort_unstable();
    let listed = server.get("/box?encoding-type=url").ok().all("Key");
    assert_eq!(
        listed,
        keys.map(|key| path(key)["/box/".len()..].to_owned())
    );

    server.put(&path(&"k".repeat(1024))).ok();
    server
        .put(&path(&"k".repeat(1025)))
        .fails(400, "KeyTooLongError");
    server.put("/box/%ff").fails(400, "InvalidURI");
}

#[test]
fn ranges_are_served_as_asked() {
    let server = Server::open();
    server.put("/box/file").body("0123456789").ok();
    let get = |range| server.get("/box/file").header("range", range);
    for (range, bytes, extent) in [
        ("bytes=2-4", "234", "bytes 2-4/10"),
        ("bytes=8-", "89", "bytes 8-9/10"),
        ("bytes=-3", "789", "bytes 7-9/10"),
        ("bytes=9-99", "9", "bytes 9-9/10"),
    ] {
        let part = get(range).status(206);
        assert_eq!(
            (&*part.text(), &*part.headers["content-range"]),
            (bytes, extent)
        );
    }
    let outside = get("bytes=10-").fails(416, "InvalidRange");
    assert_eq!(outside.headers["content-range"], "bytes */10");
    for ignored in [
        get("bytes=4-2"),
        get("bytes=0-1,4-5"),
        get("bytes=0-1").header("if-range", "\"old\""),
    ] {
        assert_eq!(ignored.ok().text(), "0123456789");
    }
    let head = server
        .head("/box/file")
        .header("range", "bytes=2-4")
        .status(206);
    assert_eq!(head.headers["content-length"], "3");
}

#[test]
fn conditional_reads_follow_the_rfc() {
    const PAST: &str = "Sat, 01 Jan 2000 00:00:00 GMT";
    let server = Server::open();
    server.put("/box/file").body("hello").ok();
    let modified = &*server.head("/box/file").ok().headers["last-modified"].clone();
    let (listed, weak) = (format!("\"x\", {HELLO_ETAG}"), format!("W/{HELLO_ETAG}"));
    for (conditions, status) in [
        (vec![("if-match", &*listed)], 200),
        (vec![("if-match", "\"x\"")], 412),
        (vec![("if-match", &weak)], 412),
        (vec![("if-none-match", &weak)], 304),
        (vec![("if-none-match", "*")], 304),
        (vec![("if-modified-since", modified)], 304),
        (vec![("if-modified-since", PAST)], 200),
        (vec![("if-modified-since", "yesterday")], 200),
        (vec![("if-unmodified-since", modified)], 200),
        (vec![("if-unmodified-since", PAST)], 412),
        (
            vec![("if-match", HELLO_ETAG), ("if-unmodified-since", PAST)],
            200,
        ),
        (
            vec![("if-none-match", "\"x\""), ("if-modified-since", modified)],
            200,
        ),
    ] {
        for mut request in [server.get("/box/file"), server.head("/box/file")] {
            for (name, value) in &conditions {
                request = request.header(name, value);
            }
            assert_eq!(request.send().status, status, "{conditions:?}");
        }
    }
}

#[test]
fn dates_are_read_in_every_form() {
    let server = Server::open();
    server.put("/box/file").body("hello").ok();
    let get = || server.get("/box/file");
    for (past, future) in [
        (
            "Sat, 01 Jan 2000 00:00:00 GMT",
            "Thu, 01 Jan 2060 00:00:00 GMT",
        ),
        (
            "Saturday, 01-Jan-00 00:00:00 GMT",
            "Thursday, 01-Jan-60 00:00:00 GMT",
        ),
        ("Sat Jan  1 00:00:00 2000", "Thu Jan  1 00:00:00 2060"),
        (
            "Sat, 1 Jan 2000 00:00:00 +0000",
            "Thu, 1 Jan 2060 00:00:00 +0000",
        ),
    ] {
        get().header("if-unmodified-since", past).status(412);
        get().header("if-modified-since", future).status(304);
        let copy = server
            .put("/box/copy")
            .header("x-amz-copy-source", "box/file");
        copy.header("x-amz-copy-source-if-unmodified-since", past)
            .status(412);
        let link = format!("/box/file?response-expires={}", escape(past));
        assert_eq!(server.get(&link).ok().headers["expires"], past);
    }
}

#[test]
fn the_etag_among_the_attributes_is_bare() {
    let server = Server::open();
    server.put("/box/file").body("hello").ok();
    let describe = server.get("/box/file?attributes");
    let described = describe.header("x-amz-object-attributes", "ETag").ok();
    assert_eq!(described.one("ETag"), HELLO_ETAG.trim_matches('"'));
}

#[test]
fn conditional_writes_and_deletes_are_honoured() {
    let server = Server::open();
    server
        .put("/box/file")
        .header("if-match", HELLO_ETAG)
        .fails(404, "NoSuchKey");
    server
        .put("/box/file")
        .header("if-none-match", "*")
        .body("hello")
        .ok();
    for request in [
        server.put("/box/file").header("if-none-match", "*"),
        server.put("/box/file").header("if-match", "\"x\""),
        server.put("/box/file").header("if-match", ""),
        server.delete("/box/file").header("if-match", "\"x\""),
    ] {
        request.fails(412, "PreconditionFailed");
    }
    server
        .put("/box/file")
        .header("if-match", HELLO_ETAG)
        .body("hello")
        .ok();
    server
        .delete("/box/file")
        .header("if-match", HELLO_ETAG)
        .status(204);
}

#[test]
fn of_racing_writers_one_wins_whole() {
    let server = Server::open();
    let bodies: Vec<_> = (0..12).map(|seed| noise(seed, 100_000)).collect();
    let race = |key: &str, condition: Option<(&str, &str)>| {
        let winners: Vec<&Vec<u8>> = thread::scope(|scope| {
            let start = |body| {
                let mut request = server.put(key).body(body);
                request
                    .headers
                    .extend(condition.map(|(name, value)| (name.into(), value.into())));
                (body, scope.spawn(|| request.send().status))
            };
            let writers: Vec<_> = bodies.iter().map(start).collect();
            let outcomes = writers
                .into_iter()
                .map(|(body, writer)| (body, writer.join().unwrap()));
            outcomes
                .filter(|(_, status)| *status != 412)
                .map(|(body, _)| body)
                .collect()
        });
        assert!(winners.contains(&&server.get(key).ok().body));
        winners.len()
    };
    assert_eq!(race("/box/any", None), bodies.len());
    assert_eq!(race("/box/first", Some(("if-none-match", "*"))), 1);
    server.put("/box/swap").body("hello").ok();
    assert_eq!(race("/box/swap", Some(("if-match", HELLO_ETAG))), 1);
}

#[test]
fn content_headers_and_metadata_are_kept() {
    let server = Server::open();
    let kept = [
        ("content-type", "text/html"),
        ("content-encoding", "gzip"),
        ("content-language", "nl"),
        ("content-disposition", "attachment; filename=\"é.txt\""),
        ("cache-control", "no-cache"),
        ("expires", "0"),
        ("x-amz-meta-place", "Zürich"),
        ("x-amz-meta-empty", ""),
    ];
    let put = kept
        .iter()
        .fold(server.put("/box/file"), |put, (name, value)| {
            put.header(name, value)
        });
    put.ok();
    for response in [server.get("/box/file").ok(), server.head("/box/file").ok()] {
        for (name, value) in kept {
            assert_eq!(response.header(name), Some(value));
        }
        assert_eq!(response.header("content-security-policy"), Some("sandbox"));
    }
    let link = server
        .get("/box/file?response-content-type=text%2Fplain")
        .ok();
    assert_eq!(link.headers["content-type"], "text/plain");
    server
        .get("/box/file?response-content-type=a%0D%0Aevil:1")
        .status(400);

    let with_metadata = |bytes| {
        server
            .put("/box/file")
            .header("x-amz-meta-a", "v".repeat(bytes))
    };
    with_metadata(2047).ok();
    with_metadata(2048).fails(400, "MetadataTooLarge");
}

#[test]
fn tags_change_without_touching_the_object() {
    let server = Server::open();
    server
        .put("/box/file")
        .header("x-amz-tagging", "b=x%20y&a=1")
        .body("hello")
        .ok();
    assert_eq!(
        server.get("/box/file?tagging").ok().all("Value"),
        ["1", "x y"]
    );
    let tagging = |keys: &[&str]| {
        let tags = keys
            .iter()
            .map(|key| format!("<Tag><Key>{key}</Key><Value/></Tag>"));
        let xml = format!(
            "<Tagging><TagSet>{}</TagSet></Tagging>",
            tags.collect::<String>()
        );
        server.put("/box/file?tagging").body(xml)
    };
    tagging(&["c"]).ok();
    tagging(&["d", "d"]).fails(400, "InvalidTag");
    tagging(&"a b c d e f g h i j k".split(' ').collect::<Vec<_>>()).fails(400, "InvalidTag");
    let read = server.get("/box/file").ok();
    assert_eq!(
        (&*read.text(), &*read.headers["x-amz-tagging-count"]),
        ("hello", "1")
    );

    server.delete("/box/file?tagging").status(204);
    assert!(server.get("/box/file?tagging").ok().all("Tag").is_empty());
    server.delete("/box/other?tagging").fails(404, "NoSuchKey");
}

#[test]
fn a_batch_delete_reports_each_key() {
    let server = Server::open();
    for key in ["a%26b", "guarded", "versioned"] {
        server.put(&format!("/box/{key}")).ok();
    }
    let delete = |objects: &str| {
        server
            .post("/box?delete")
            .body(format!("<Delete>{objects}</Delete>"))
    };
    let report = delete(
        "<Object><Key>a&amp;b</Key></Object><Object><Key>missing</Key></Object>\
         <Object><Key>versioned</Key><VersionId>3</VersionId></Object>\
         <Object><Key>guarded</Key><ETag>abc</ETag></Object>",
    )
    .ok();
    assert_eq!(
        report.all("Deleted"),
        ["<Key>a&amp;b</Key>", "<Key>missing</Key>"]
    );
    assert_eq!(
        report.all("Code"),
        ["InvalidArgument", "PreconditionFailed"]
    );

    let guarded = "<Object><Key>guarded</Key></Object>";
    delete(&guarded.repeat(1001)).fails(400, "MalformedXML");
    delete("<Object><Key>guarded<![CDATA[2]]></Key></Object>").fails(400, "MalformedXML");
    delete(guarded)
        .header("content-md5", "XUFAKrxLKna5cZ2REBfFkg==")
        .fails(400, "BadDigest");
    assert_eq!(server.get("/box").ok().all("Key"), ["guarded", "versioned"]);
    assert!(
        delete(&format!("{guarded}<Quiet>true</Quiet>"))
            .ok()
            .all("Deleted")
            .is_empty()
    );
}

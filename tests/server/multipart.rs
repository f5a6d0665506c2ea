//! Multipart uploads.

use sha2::{Digest, Sha256};

use crate::harness::{Request, Server, Setup, eventually, noise};

const PART_BYTES: usize = 5 << 20;

struct Upload<'a> {
    server: &'a Server,
    target: String,
}

impl<'a> Upload<'a> {
    fn start(server: &'a Server, key: &str, headers: &[(&str, &str)]) -> Self {
        let create = server.post(&format!("/box/{key}?uploads"));
        let create = headers
            .iter()
            .fold(create, |create, (name, value)| create.header(name, value));
        let target = format!("/box/{key}?uploadId={}", create.ok().one("UploadId"));
        Self { server, target }
    }

    fn part(&self, number: i32) -> Request {
        self.server
            .put(&format!("{}&partNumber={number}", self.target))
    }

    /// Uploads a part, and returns its entry for [`Upload::complete`].
    fn send(&self, number: i32, data: &[u8]) -> (i32, String) {
        (
            number,
            self.part(number).body(data).ok().headers["etag"].clone(),
        )
    }

    fn complete(&self, parts: &[(i32, String)]) -> Request {
        let entry = |(number, etag): &(i32, String)| {
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let parts: String = parts.iter().map(entry).collect();
        let xml = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        self.server.post(&self.target).body(xml)
    }
}

#[test]
fn parts_become_one_object_and_can_be_read_again() {
    let server = Server::open();
    let data = noise(1, PART_BYTES + 1000);
    let upload = Upload::start(&server, "file", &[("x-amz-meta-note", "kept")]);
    upload.send(7, b"replaced later");
    upload.send(9, b"left out");
    let (number, etag) = upload.send(7, &data[PART_BYTES..]);
    let parts = [
        upload.send(2, &data[..PART_BYTES]),
        (number, etag.replace('"', "")),
    ];

    let page = server
        .get(&format!(
            "{}&max-parts=1&part-number-marker=2",
            upload.target
        ))
        .ok();
    assert_eq!(page.all("Size"), ["1000"]);
    assert_eq!(
        [page.one("IsTruncated"), page.one("NextPartNumberMarker")],
        ["true", "7"]
    );
    server.head("/box/file").status(404);

    let done = upload.complete(&parts).ok();
    assert!(done.one("ETag").ends_with("-2\""));
    assert_eq!(upload.complete(&parts).ok().one("ETag"), done.one("ETag"));
    upload.complete(&parts[..1]).fails(404, "NoSuchUpload");

    let whole = server.get("/box/file").ok();
    assert!(whole.body == data);
    assert_eq!(whole.headers["x-amz-meta-note"], "kept");
    let second = server.get("/box/file?partNumber=2").status(206);
    assert_eq!(second.body, data[PART_BYTES..]);
    assert_eq!(second.headers["x-amz-mp-parts-count"], "2");
    server
        .get("/box/file?partNumber=3")
        .fails(416, "InvalidPartNumber");
    let seam = format!("bytes={}-{}", PART_BYTES - 5, PART_BYTES + 4);
    let seam = server.get("/box/file").header("range", seam).status(206);
    assert_eq!(seam.body, data[PART_BYTES - 5..PART_BYTES + 5]);

    // The CRC joined from those of the parts is the one that a pass over the bytes gives.
    let copy = server
        .put("/box/copy")
        .header("x-amz-copy-source", "box/file")
        .ok();
    assert_eq!(done.one("ChecksumCRC64NVME"), copy.one("ChecksumCRC64NVME"));
}

#[test]
fn a_wrong_list_of_parts_is_refused_and_harms_nothing() {
    let server = Server::open();
    server.put("/box/file").body("old").ok();
    let upload = Upload::start(&server, "file", &[]);
    let (first, second) = (upload.send(1, b"one"), upload.send(2, b"two"));
    for (parts, code) in [
        (vec![], "MalformedXML"),
        (vec![(1, second.1.clone())], "InvalidPart"),
        (vec![(3, second.1.clone())], "InvalidPart"),
        (vec![second.clone(), first.clone()], "InvalidPartOrder"),
        (vec![first.clone(), first.clone()], "InvalidPartOrder"),
        (vec![first, second.clone()], "EntityTooSmall"),
    ] {
        upload.complete(&parts).fails(400, code);
    }
    let complete = upload.complete(&[second]);
    complete
        .clone()
        .header("if-none-match", "*")
        .fails(412, "PreconditionFailed");
    complete
        .clone()
        .header("x-amz-mp-object-size", 4)
        .fails(400, "InvalidRequest");
    complete
        .clone()
        .header("x-amz-checksum-crc64nvme", "AAAAAAAAAAA=")
        .fails(400, "BadDigest");
    for number in [0, 10_001] {
        upload.part(number).fails(400, "InvalidArgument");
    }
    server
        .get(&upload.target.replace("/file", "/other"))
        .fails(404, "NoSuchUpload");
    server
        .get("/box/file?uploadId=nonsense")
        .fails(404, "NoSuchUpload");
    assert_eq!(server.get("/box/file").ok().text(), "old");

    complete.ok();
    assert_eq!(server.get("/box/file").ok().text(), "two");
}

#[test]
fn copied_parts_get_a_composite_checksum() {
    let server = Server::open();
    server.put("/box/source").body("0123456789").ok();
    let upload = Upload::start(&server, "file", &[("x-amz-checksum-algorithm", "SHA256")]);
    let copy = |range| {
        let copy = upload.part(1).header("x-amz-copy-source", "box/source");
        copy.header("x-amz-copy-source-range", range)
    };
    copy("bytes=2-10").fails(400, "InvalidArgument");
    let done = upload
        .complete(&[(1, copy("bytes=2-4").ok().one("ETag"))])
        .ok();

    let composite = base64_simd::STANDARD.encode_to_string(Sha256::digest(Sha256::digest("234")));
    assert_eq!(done.one("ChecksumSHA256"), format!("{composite}-1"));
    assert_eq!(server.get("/box/file").ok().text(), "234");
    let described = server.get("/box/file?attributes");
    let described = described
        .header("x-amz-object-attributes", "Checksum,ObjectParts,ObjectSize")
        .ok();
    assert_eq!(described.one("ChecksumSHA256"), composite);
    assert_eq!(described.one("ChecksumType"), "COMPOSITE");
    assert_eq!(
        [described.one("PartsCount"), described.one("ObjectSize")],
        ["1", "3"]
    );
}

#[test]
fn a_part_is_read_with_the_checksum_type_of_its_object() {
    let server = Server::open();
    for kind in ["COMPOSITE", "FULL_OBJECT"] {
        let plan = [
            ("x-amz-checksum-algorithm", "CRC32"),
            ("x-amz-checksum-type", kind),
        ];
        let upload = Upload::start(&server, "file", &plan);
        upload.complete(&[upload.send(1, b"hello")]).ok();
        for method in ["GET", "HEAD"] {
            let part = server.request(method, "/box/file?partNumber=1");
            let part = part.header("x-amz-checksum-mode", "ENABLED").status(206);
            assert_eq!(part.headers["x-amz-checksum-crc32"], "NhCmhg==");
            assert_eq!(part.headers["x-amz-checksum-type"], kind);
        }
    }
}

#[test]
fn the_location_is_the_url_by_which_the_client_came() {
    let server = Server::open();
    let upload = Upload::start(&server, "a%20b/c", &[]);
    let complete = upload.complete(&[upload.send(1, b"hello")]);
    let location = complete.clone().ok().one("Location");
    assert_eq!(location, format!("{}/box/a%20b/c", server.url));

    let mut proxied = complete
        .header("host", "box.localhost")
        .header("x-forwarded-proto", "https");
    proxied.target = proxied.target.replace("/box", "");
    assert_eq!(
        proxied.ok().one("Location"),
        "https://box.localhost/a%20b/c"
    );
}

#[test]
fn uploads_are_listed_in_pages() {
    let server = Server::open();
    for key in ["a", "a", "b/1", "b/2", "c"] {
        Upload::start(&server, key, &[]);
    }
    let (mut listed, mut markers) = (Vec::new(), String::new());
    loop {
        let page = server
            .get(&format!("/box?uploads&delimiter=/&max-uploads=1{markers}"))
            .ok();
        listed.extend(
            page.all("Key")
                .into_iter()
                .chain(page.all("CommonPrefixes")),
        );
        if page.one("IsTruncated") == "false" {
            break;
        }
        let (key, id) = (page.one("NextKeyMarker"), page.one("NextUploadIdMarker"));
        markers = format!("&key-marker={key}&upload-id-marker={id}");
    }
    assert_eq!(listed, ["a", "a", "<Prefix>b/</Prefix>", "c"]);
    assert_eq!(
        server.get("/box?uploads&key-marker=a").ok().all("Key"),
        ["b/1", "b/2", "c"]
    );
    assert_eq!(
        server.get("/box?uploads&prefix=b").ok().all("Key"),
        ["b/1", "b/2"]
    );
}

#[test]
fn an_aborted_upload_is_gone() {
    let server = Server::open();
    let upload = Upload::start(&server, "file", &[]);
    let part = upload.send(1, b"data");
    server.delete(&upload.target).status(204);
    for request in [
        upload.part(2),
        upload.complete(&[part]),
        server.delete(&upload.target),
    ] {
        request.fails(404, "NoSuchUpload");
    }
}

#[test]
fn an_abandoned_upload_expires() {
    let server = Server::open();
    let target = Upload::start(&server, "file", &[]).target;
    let server = Setup::args(server.stop(), &["--upload-expiry", "1ms"]).start();
    eventually("the upload has expired", || {
        server.get(&target).send().status == 404
    });
}

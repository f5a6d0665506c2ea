//! Every input of a request is honoured or refused.

use crate::harness::{Request, Server};

const PAST: &str = "Sat, 01 Jan 2000 00:00:00 GMT";
const HELLO_ETAG: &str = "\"5d41402abc4b2a76b9719d911017c592\"";
const TAGGING: &str = "<Tagging><TagSet></TagSet></Tagging>";
const DELETE: &str = "<Delete><Object><Key>file</Key></Object></Delete>";

/// A server with an empty bucket, an object, and an upload that has one part.
struct Scene {
    server: Server,
    upload: String,
}

impl Scene {
    fn new() -> Self {
        let server = Server::open();
        server.put("/empty").ok();
        server.put("/box/file").body("hello").ok();
        let id = server.post("/box/parts?uploads").ok().one("UploadId");
        let upload = format!("/box/parts?uploadId={id}");
        let scene = Self { server, upload };
        scene.part().body("hello").ok();
        scene
    }

    fn part(&self) -> Request {
        self.server.put(&format!("{}&partNumber=1", self.upload))
    }

    fn copy(&self) -> Request {
        let copy = self.server.put("/box/copy");
        copy.header("x-amz-copy-source", "box/file")
    }

    fn complete(&self, more: &str) -> Request {
        self.server.post(&self.upload).body(format!(
            "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>{HELLO_ETAG}</ETag>\
             {more}</Part></CompleteMultipartUpload>"
        ))
    }

    fn create(&self, configuration: &str) -> Request {
        self.server.put("/new").body(format!(
            "<CreateBucketConfiguration>{configuration}</CreateBucketConfiguration>"
        ))
    }

    /// The writes that S3 gives no conditions.
    fn plain_writes(&self) -> Vec<Request> {
        vec![
            self.server.put("/new"),
            self.server.delete("/empty"),
            self.server.post("/box?delete").body(DELETE),
            self.server.put("/box/file?tagging").body(TAGGING),
            self.server.delete("/box/file?tagging"),
            self.server.post("/box/file?uploads"),
            self.part(),
            self.part().header("x-amz-copy-source", "box/file"),
            self.server.delete(&self.upload),
        ]
    }

    fn writes(&self) -> Vec<Request> {
        let conditional = vec![
            self.server.put("/box/file"),
            self.server.delete("/box/file"),
            self.copy(),
            self.complete(""),
        ];
        [conditional, self.plain_writes()].concat()
    }

    /// Checks every request before it fails, so that one run names all that got through.
    #[track_caller]
    fn assert_refused(&self, status: u16, requests: impl IntoIterator<Item = Request>) {
        let wrong = requests.into_iter().filter_map(|request| {
            let line = format!(
                "{} {} {:?}",
                request.method, request.target, request.headers
            );
            let got = request.send().status;
            (got != status).then(|| format!("{got} for {line}"))
        });
        let wrong: Vec<String> = wrong.collect();
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
        assert_eq!(self.server.get("/").ok().all("Name"), ["box", "empty"]);
        assert_eq!(self.server.get("/box").ok().all("ETag"), [HELLO_ETAG]);
        assert_eq!(self.server.get(&self.upload).ok().all("ETag"), [HELLO_ETAG]);
    }
}

fn each_with(requests: Vec<Request>, name: &str, value: &str) -> Vec<Request> {
    let with = |request: Request| request.header(name, value);
    requests.into_iter().map(with).collect()
}

#[test]
fn a_body_of_no_stated_length_is_refused() {
    let scene = Scene::new();
    let server = &scene.server;
    for request in [
        server.put("/box/file").body("lost"),
        server.put("/box/file"),
        scene.part().body("lost"),
        server.put("/box/file?tagging").body(TAGGING),
        server.post("/box?delete").body(DELETE),
        scene.complete(""),
    ] {
        let refusal = request.without_length().fails(411, "MissingContentLength");
        assert_eq!(refusal.header("connection"), Some("close"));
    }
    let zipped = server.put("/box/file").body("1\r\nx\r\n0\r\n\r\n");
    scene.assert_refused(501, [zipped.header("transfer-encoding", "gzip, chunked")]);

    server.put("/new").without_length().ok();
    server.post("/box/file?uploads").without_length().ok();
    scene.copy().without_length().ok();
}

#[test]
fn a_bucket_is_made_only_as_asked() {
    let scene = Scene::new();
    let with = |name, value| scene.server.put("/new").header(name, value);
    scene.assert_refused(
        501,
        [
            scene.create("<Tags><Tag><Key>a</Key><Value>b</Value></Tag></Tags>"),
            scene.create("<Bucket><Type>Directory</Type></Bucket>"),
            scene.create("<Location><Name>ams</Name></Location>"),
            with("x-amz-object-ownership", "ObjectWriter"),
            with("x-amz-object-ownership", "BucketOwnerPreferred"),
            with("x-amz-bucket-namespace", "account-regional"),
            with("x-amz-bucket-of-tomorrow", "true"),
        ],
    );
    with("x-amz-object-ownership", "BucketOwnerEnforced").ok();
    let controls = scene.server.get("/new?ownershipControls").ok();
    assert_eq!(controls.one("ObjectOwnership"), "BucketOwnerEnforced");
}

#[test]
fn no_part_of_a_document_is_skipped() {
    let scene = Scene::new();
    let delete = |from, to| {
        let document = DELETE.replace(from, to);
        scene.server.post("/box?delete").body(document)
    };
    let tagging = TAGGING.replace("</TagSet>", "<Key>a</Key></TagSet>");
    scene.assert_refused(
        400,
        [
            scene.create("<Locationconstraint>ams</Locationconstraint>"),
            scene.create("ams"),
            delete("</Key>", "</Key><Etag>other</Etag>"),
            delete("</Object>", "</Object><ETag>other</ETag>"),
            scene.server.put("/box/file?tagging").body(tagging),
            scene.copy().body("bytes"),
        ],
    );
    let checksum = "<ChecksumXXHASH64>AAAAAAAAAAA=</ChecksumXXHASH64>";
    scene.assert_refused(501, [scene.complete(checksum)]);
    scene.create("\n  <Tags/>\n").ok();
}

#[test]
fn the_expected_owner_is_checked() {
    let scene = Scene::new();
    let reads = ["/box", "/box/file", "/box?location"].map(|target| scene.server.get(target));
    let all = [scene.writes(), reads.into()].concat();
    let (target, source) = (
        "x-amz-expected-bucket-owner",
        "x-amz-source-expected-bucket-owner",
    );
    scene.assert_refused(403, each_with(all, target, "111122223333"));
    scene.assert_refused(403, [scene.copy().header(source, "111122223333")]);
    let owner = scene.server.get("/").ok().one("ID");
    let copy = scene.copy().header(target, &owner);
    copy.header(source, &owner).ok();
}

#[test]
fn a_write_ignores_no_condition_range_or_source() {
    let scene = Scene::new();
    let source = "x-amz-copy-source";
    let put = || scene.server.put("/box/file");
    let requests = [
        each_with(scene.plain_writes(), "if-match", "\"other\""),
        each_with(scene.plain_writes(), "if-none-match", "*"),
        each_with(scene.writes(), "if-unmodified-since", PAST),
        each_with(scene.writes(), "if-modified-since", PAST),
        each_with(scene.writes(), "range", "bytes=0-1"),
        each_with(scene.writes(), "x-amz-object-if-match", "\"other\""),
        vec![
            scene.copy().header("x-amz-copy-source-range", "bytes=0-1"),
            scene.copy().header("x-amz-checksum-crc32", "AAAAAQ=="),
            put().header("x-amz-copy-source-if-match", "\"other\""),
            put().header("x-hiercode-hom", "ams"),
            scene
                .server
                .post("/box/a?uploads")
                .header(source, "box/file"),
        ],
    ];
    scene.assert_refused(501, requests.concat());
}

#[test]
fn values_that_mean_nothing_or_disagree_are_refused() {
    let scene = Scene::new();
    let put = || scene.server.put("/box/file");
    let get = |target| scene.server.get(target);
    let algorithm = "x-amz-sdk-checksum-algorithm";
    let crc = put().header("x-amz-checksum-crc32", "AAAAAA==");
    scene.assert_refused(
        400,
        [
            put().header("x-amz-request-payer", "nobody"),
            put().header("x-amz-checksum-type", "COMPOSITE"),
            crc.header(algorithm, "SHA256"),
            put().header("if-match", format!("{HELLO_ETAG}\r\nif-match: \"other\"")),
            put().header("x-amz-tagging", "a=1\r\nx-amz-tagging: b=2"),
            scene
                .copy()
                .header("x-amz-object-annotation-directive", "MERGE"),
            scene
                .server
                .post("/box?delete")
                .body(DELETE)
                .header(algorithm, "CRC7"),
            scene
                .server
                .put("/box/file?x-amz-tagging=a")
                .header("x-amz-tagging", "b"),
            scene
                .server
                .put("/box/file?X-Amz-Content-Sha256=UNSIGNED-PAYLOAD")
                .header("x-amz-content-sha256", "0".repeat(64)),
            scene.part().header("x-hiercode-home", "ams"),
            scene.complete("").header("x-hiercode-home", "ams"),
            get("/box/file").header("x-amz-checksum-mode", "SOMETIMES"),
            get("/box").header("x-amz-optional-object-attributes", "Colour"),
            get("/box?list-type=3"),
            scene.server.head("/box/file?response-content-type=a%0Ab"),
            scene.server.delete("/empty?x-id=DeleteObject"),
            scene.server.put("/new?x-id=PutObject"),
        ],
    );
}

#[test]
fn a_read_overlooks_no_parameter_of_another_operation() {
    let scene = Scene::new();
    let targets = [
        "/box/file?annotation&annotationName=a",
        "/box/file?attributes&tagging",
        "/box/file?versions",
        "/box?list-type=2&marker=file",
        "/box?start-after=file",
        "/box?abac=1",
        "/?list-type=2",
    ];
    let requests = targets.map(|target| {
        let request = scene.server.get(target);
        request.header("x-amz-object-attributes", "ETag")
    });
    scene.assert_refused(501, requests);
}

#[test]
fn what_is_already_true_or_means_nothing_to_s3_is_accepted() {
    let scene = Scene::new();
    for target in [
        "/box/file?1700000000&v=2&location=home",
        "/box?list-type=2&marker=&x-note=1",
        "/box?list-type=1&fetch-owner=true",
        "/?max-keys=1",
        "/box?location&delimiter=%2F",
    ] {
        scene.server.get(target).ok();
    }
    scene.server.head("/box?max-keys=0").ok();
    for mut request in [scene.part().body("hello"), scene.complete(""), scene.copy()] {
        for (name, value) in [
            ("x-amz-acl", "private"),
            ("x-amz-api-version", "2006-03-01"),
            ("x-amz-bypass-governance-retention", "true"),
            ("x-amz-meta-note", "sent with every request"),
            ("x-amz-object-annotation-directive", "EXCLUDE"),
            ("x-amz-request-payer", "requester"),
            ("x-amz-storage-class", "STANDARD"),
            ("x-hiercode-level", "0"),
        ] {
            request = request.header(name, value);
        }
        request.ok();
    }
}

#[test]
fn less_common_fields_are_honoured() {
    let scene = Scene::new();
    let server = &scene.server;
    let redirect = "x-amz-website-redirect-location";
    scene.copy().header(redirect, "/there").ok();
    assert_eq!(
        server.head("/box/copy").ok().header(redirect),
        Some("/there")
    );

    let put = server.put("/box/file").body("hello");
    let put = put.header("x-amz-checksum-algorithm", "CRC32").ok();
    assert_eq!(put.header("x-amz-checksum-crc32"), Some("NhCmhg=="));

    let describe = server.get("/box/file?attributes");
    let describe = describe.header("x-amz-object-attributes", "ETag");
    describe.clone().header("if-match", "\"other\"").status(412);
    describe.header("if-none-match", HELLO_ETAG).status(304);

    scene.complete("").ok();
    let again = |name, value| scene.complete("").header(name, value);
    again("x-amz-mp-object-size", "4").fails(400, "InvalidRequest");
    again("x-amz-checksum-crc64nvme", "AAAAAAAAAAA=").fails(400, "BadDigest");
}

#[test]
fn a_parts_own_checksum_outranks_the_named_algorithm() {
    let scene = Scene::new();
    let part = scene.part().header("x-amz-checksum-crc32", "NhCmhg==");
    let part = part.header("x-amz-sdk-checksum-algorithm", "SHA256");
    part.clone().body("other").fails(400, "BadDigest");
    part.body("hello").ok();
}

#[test]
fn a_copy_takes_no_chunked_body() {
    let scene = Scene::new();
    let copy = scene.copy().header("transfer-encoding", "chunked");
    scene.assert_refused(400, [copy.clone().body("1\r\nx\r\n0\r\n\r\n")]);
    copy.body("0\r\n\r\n").ok();
}

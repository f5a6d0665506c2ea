//! Buckets, their homes, and what is not implemented.

use crate::harness::Server;

fn located(location: &str) -> String {
    format!(
        "<CreateBucketConfiguration><LocationConstraint>{location}</LocationConstraint>\
         </CreateBucketConfiguration>"
    )
}

#[test]
fn a_bucket_is_created_listed_and_deleted() {
    let server = Server::open();
    server.put("/box").fails(409, "BucketAlreadyOwnedByYou");
    server.put("/attic/").ok();
    assert_eq!(server.get("/").ok().all("Name"), ["attic", "box"]);
    let first = server.get("/?max-buckets=1").ok();
    let next = format!(
        "/?max-buckets=1&continuation-token={}",
        first.one("ContinuationToken")
    );
    assert_eq!(server.get(&next).ok().all("Name"), ["box"]);

    server.put("/box/file").ok();
    server.delete("/box").fails(409, "BucketNotEmpty");
    server.delete("/box/file").status(204);
    server.delete("/box").status(204);
    server.head("/box").status(404);
    for request in [
        server.delete("/box"),
        server.get("/box"),
        server.get("/box?max-keys=0"),
        server.get("/box?uploads"),
        server.get("/box/file"),
        server.put("/box/file").body("data"),
        server.delete("/box/file"),
        server.post("/box/file?uploads"),
    ] {
        request.fails(404, "NoSuchBucket");
    }
}

#[test]
fn a_bad_bucket_name_is_explained() {
    let server = Server::open();
    for name in ["/b", "/Capital", "/a_b", "/..", "/10.0.0.1"] {
        assert!(
            server
                .put(name)
                .fails(400, "InvalidBucketName")
                .text()
                .contains("3 to 63")
        );
    }
}

#[test]
fn the_location_names_the_home() {
    let server = Server::open();
    server.put("/near").body(located("fra")).ok();
    assert!(server.get("/near?location").ok().text().contains(">fra<"));
    server
        .put("/by-header")
        .header("x-hiercode-home", "lon")
        .ok();
    assert_eq!(
        server.head("/by-header").ok().header("x-hiercode-home"),
        Some("lon")
    );

    for region in ["us-east-1", "ap-southeast-2", "us-gov-west-1", "auto"] {
        server.put(&format!("/{region}")).body(located(region)).ok();
        assert_eq!(
            server
                .head(&format!("/{region}"))
                .ok()
                .header("x-hiercode-home"),
            None
        );
    }
    server
        .put("/typo")
        .body(located("amz"))
        .fails(400, "InvalidLocationConstraint");
    server
        .put("/typo")
        .header("x-hiercode-home", "amz")
        .fails(400, "InvalidArgument");
    server
        .put("/box/typo")
        .header("x-hiercode-home", "amz")
        .fails(400, "InvalidArgument");
}

#[test]
fn what_is_not_implemented_is_never_ignored() {
    let server = Server::open();
    server.put("/empty").ok();
    server.put("/box/file").body("kept").ok();
    let versioning = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
    let overwrite = || server.put("/box/file").body("lost");
    for request in [
        server.put("/box?versioning").body(versioning),
        server.put("/box?encryption"),
        server.put("/box?object-lock"),
        server.get("/box?policy"),
        server.get("/box?abac"),
        server.put("/box/file?retention"),
        server.put("/box/file?encryption"),
        server.put("/box/file?uploadId=1"),
        server.delete("/box/file?legal-hold"),
        server.delete("/empty?versioning"),
        server
            .put("/locked")
            .header("x-amz-bucket-object-lock-enabled", "true"),
        server.put("/box/file?x-amz-server-side-encryption=AES256"),
        server
            .post("/box/file?uploads")
            .header("x-amz-server-side-encryption", "aws:kms"),
        overwrite().header("x-amz-server-side-encryption", "AES256"),
        overwrite().header("x-amz-server-side-encryption-customer-algorithm", "AES256"),
        overwrite().header("x-amz-object-lock-mode", "COMPLIANCE"),
        overwrite().header("x-amz-acl", "public-read"),
        overwrite().header("content-range", "bytes 4-7/8"),
        overwrite().header("x-amz-write-offset-bytes", 4),
        overwrite().header("if-none-match", "\"abc\""),
    ] {
        request.fails(501, "NotImplemented");
    }
    overwrite()
        .header("x-amz-storage-class", "GLACIER")
        .fails(400, "InvalidStorageClass");
    server
        .delete("/box/file?versionId=3")
        .fails(400, "InvalidArgument");

    assert_eq!(server.get("/box/file?versionId=null").ok().text(), "kept");
    assert_eq!(server.get("/").ok().all("Name"), ["box", "empty"]);
    assert!(server.get("/box?versioning").ok().all("Status").is_empty());
}

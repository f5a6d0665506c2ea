//! Copies and completions that take long.

use rusqlite::Connection as Catalog;

use crate::harness::{Connection, Request, Server, eventually};

const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;

/// Keeps the server from committing. It gives up after some seconds.
fn hold_catalog(server: &Server) -> Catalog {
    let catalog = Catalog::open(server.setup.data_dir().join("catalog.db")).unwrap();
    catalog.execute_batch("BEGIN IMMEDIATE").unwrap();
    catalog
}

fn copy(server: &Server) -> Request {
    server.put("/box/source").body("hello").ok();
    let copy = server.put("/box/file");
    copy.header("x-amz-copy-source", "box/source")
}

fn start_upload(server: &Server) -> String {
    let id = server.post("/box/file?uploads").ok().one("UploadId");
    format!("/box/file?uploadId={id}")
}

fn copy_part(server: &Server) -> Request {
    let mut request = copy(server);
    request.target = format!("{}&partNumber=1", start_upload(server));
    request
}

fn complete(server: &Server) -> Request {
    let upload = start_upload(server);
    let part = server.put(&format!("{upload}&partNumber=1")).body("hello");
    server.post(&upload).body(format!(
        "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>{}</ETag></Part>\
         </CompleteMultipartUpload>",
        part.ok().headers["etag"]
    ))
}

/// Sends a request, and reads as far as the first white space.
fn begin(server: &Server, request: Request) -> (Connection, String) {
    let mut connection = server.connect();
    connection.write(&request.bytes());
    let head = connection.read_head().expect(200);
    assert_eq!(head.header("content-type"), Some("application/xml"));
    assert_eq!(connection.read_chunk(), DECLARATION.as_bytes());
    assert_eq!(connection.read_chunk(), b" ");
    (connection, head.headers["x-amz-request-id"].clone())
}

fn rest(connection: &mut Connection) -> String {
    let rest = String::from_utf8(connection.read_chunks()).unwrap();
    rest.trim_start().to_owned()
}

#[test]
fn white_space_comes_until_the_result_does() {
    for (request, result) in [
        (copy as fn(&Server) -> Request, "<CopyObjectResult"),
        (copy_part, "<CopyPartResult"),
        (complete, "<CompleteMultipartUploadResult"),
    ] {
        let server = Server::open();
        let (request, held) = (request(&server), hold_catalog(&server));
        let (mut connection, _) = begin(&server, request);
        drop(held);
        let document = rest(&mut connection);
        assert!(document.starts_with(result), "{document}");
        connection.send(server.get("/box")).expect(200);
    }
}

#[test]
fn a_late_failure_is_an_error_document_in_the_200() {
    let server = Server::open();
    let (request, held) = (complete(&server), hold_catalog(&server));
    let (mut connection, id) = begin(&server, request.clone());
    let document = rest(&mut connection);
    assert!(document.starts_with("<Error><Code>ServiceUnavailable<"));
    assert!(document.ends_with(&format!("<RequestId>{id}</RequestId></Error>")));
    assert!(server.log().contains(&id));

    drop(held);
    server.head("/box/file").status(404);
    request.ok();
    assert_eq!(server.get("/box/file").ok().text(), "hello");
}

#[test]
fn the_work_goes_on_when_the_client_hangs_up() {
    let server = Server::open();
    let (request, held) = (copy(&server), hold_catalog(&server));
    drop(begin(&server, request));
    drop(held);
    eventually("the copy is there", || {
        server.get("/box/file").send().body == b"hello"
    });
}

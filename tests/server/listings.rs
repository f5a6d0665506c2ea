//! The listings of objects.

use std::collections::BTreeSet;

use crate::harness::{Response, Server, escape};

const KEYS: [&str; 12] = [
    "a", "a b/c+d", "a.txt", "a/", "a/1", "a/2", "a/b/3", "a0", "b//c", "b/é", "z%", "é/x",
];

/// Each listing's query, the parameter that continues it, and the element that tells how.
const LISTINGS: [(&str, &str, &str); 3] = [
    ("list-type=2", "continuation-token", "NextContinuationToken"),
    ("list-type=1", "marker", "NextMarker"),
    ("versions", "key-marker", "NextKeyMarker"),
];

fn filled() -> Server {
    let server = Server::open();
    for key in KEYS {
        server.put(&format!("/box/{}", escape(key))).ok();
    }
    server
}

fn expected(prefix: &str, delimiter: &str) -> Vec<String> {
    let name = |rest: &str| match rest.split_once(delimiter).filter(|_| !delimiter.is_empty()) {
        Some((folder, _)) => format!("{prefix}{folder}{delimiter}"),
        None => format!("{prefix}{rest}"),
    };
    let names: BTreeSet<_> = KEYS
        .iter()
        .filter_map(|key| key.strip_prefix(prefix))
        .map(name)
        .collect();
    names.into_iter().collect()
}

/// A page's keys and common prefixes, in order.
fn names(page: &Response) -> Vec<String> {
    let prefixes = page.all("CommonPrefixes").into_iter();
    let prefixes = prefixes.map(|xml| xml.replace("<Prefix>", "").replace("</Prefix>", ""));
    let decode = |name: String| {
        percent_encoding::percent_decode_str(&name)
            .decode_utf8_lossy()
            .into()
    };
    let mut names: Vec<String> = prefixes.chain(page.all("Key")).map(decode).collect();
    names.sort();
    names
}

#[test]
fn paging_neither_repeats_nor_drops() {
    let server = filled();
    for (listing, parameter, element) in LISTINGS {
        for (prefix, delimiter) in [
            ("", ""),
            ("", "/"),
            ("a", "/"),
            ("a/", "/"),
            ("", "b/"),
            ("q", ""),
        ] {
            for size in [1, 2, 1000] {
                let query = format!(
                    "/box?{listing}&encoding-type=url&prefix={prefix}&delimiter={delimiter}&max-keys={size}"
                );
                let mut page = server.get(&query).ok();
                let mut listed = names(&page);
                while page.one("IsTruncated") == "true" {
                    assert_eq!(names(&page).len(), size);
                    page = server
                        .get(&format!("{query}&{parameter}={}", page.one(element)))
                        .ok();
                    assert!(!names(&page).is_empty(), "{query}");
                    listed.extend(names(&page));
                }
                assert_eq!(listed, expected(prefix, delimiter), "{query}");
            }
        }
    }
}

#[test]
fn a_listing_echoes_its_question_and_refuses_nonsense() {
    let server = filled();
    let page = server
        .get("/box?list-type=2&encoding-type=url&prefix=a%20&start-after=a%20a")
        .ok();
    assert_eq!(
        [page.one("Prefix"), page.one("StartAfter")],
        ["a%20", "a%20a"]
    );
    assert_eq!(
        [page.one("Key"), page.one("KeyCount")],
        ["a%20b/c%2Bd", "1"]
    );
    assert_eq!(
        server.get("/box?versions&prefix=z").ok().all("VersionId"),
        ["null"]
    );
    assert_eq!(
        server.get("/box?max-keys=0").ok().one("IsTruncated"),
        "false"
    );
    assert_eq!(server.get("/box?max-keys=5000").ok().one("MaxKeys"), "1000");
    for query in [
        "max-keys=-1",
        "max-keys=x",
        "encoding-type=hex",
        "list-type=2&continuation-token=!",
    ] {
        server
            .get(&format!("/box?{query}"))
            .fails(400, "InvalidArgument");
    }
}

#[test]
fn markup_in_a_key_stays_text() {
    let server = Server::open();
    server
        .put(&format!("/box/{}", escape("</Key>&\n\u{1}")))
        .ok();
    assert_eq!(
        server.get("/box").ok().all("Key"),
        ["&lt;/Key&gt;&amp;&#xa;&#x1;"]
    );
}

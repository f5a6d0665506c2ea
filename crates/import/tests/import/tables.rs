//! Edge lists and matrices as people and spreadsheets save them.

use crate::{assert_noted, assert_refused, attempt, import, labels, links};

const LINKS: [&str; 3] = ["A 1–b 1200.5", "A 1–c 7", "b–c 0.25"];

pub const EDGE_LISTS: [&str; 10] = [
    "source,target,weight\n\"A, 1\",b,1200.5\n\"A, 1\",c,7\nb,c,0.25",
    "\"A, 1\", b, 1200.5\n\"A, 1\", \"c\" ,7.0\r\n\r\nb,c,2.5E-1,,\n",
    "sep=;\nStandort;Gegenstelle;Preis\nA, 1;b;1.200,50 €\nA, 1;c;7 €\nb;c;0,25 €\n",
    "A, 1\tb\t1\u{a0}200,5\nA, 1\tc\t7\nb\tc\t0,25\n",
    "Links, 2024\nSaved:,today\n,,\nFrom,To,Price\n\"A, 1\",b,\"$1,200.50\"\n\"A, 1\",c,$7\nb,c,$.25\nTotal,,1207.75\nA footnote\n",
    ",Latency (ms),Target Node,note,SourceNode\n0,1200.5,b,x,\"A, 1\"\n1,7,c,,\"A, 1\"\n2,0.25,c,y,b\n",
    "id|here|there|bandwidth|toll\n1|A, 1|b|10|1200.5\n2|A, 1|c|10|7\n3|b|c|40|0.25\n",
    "# A comment, with a comma\nsrc,dst,km\n\"A, 1\",b,1200.5\nsrc,dst,km\nThe south,,\n\"A, 1\",c,7\nb,c,0.25\n",
    "toll,here,there\n1200.5,\"A, 1\",b\n7,\"A, 1\",c\n0.25,b,c\n",
    ";;;\n;from;to;cost\n;A, 1;b;1200.5\n;A, 1;c;7\n;b;c;0.25\n",
];

pub const MATRICES: [&str; 7] = [
    ",\"A, 1\",b,c\n\"A, 1\",0,1200.5,7\nb,1200.5,0,0.25\nc,7,0.25,0\n",
    "Round trips\n\nfrom \\ to;A, 1;b;c\nA, 1;-;1.200,5;7\nb;;-;0,25\nc;;;-\nMeasured in May\n",
    "\"A, 1\",b,c\n\"A, 1\",0,1200.5,7\nb,NA,0,0.25\nc,inf,0,0\n",
    "\"A, 1\",b,c\n0,1200.5,7\n1200.5,0,0.25\n7,0.25,0\n",
    "site,\"A, 1\",b,c,Total,Remarks\n,ms,ms,ms\n\"a, 1\",,1200,7,1207,fine\nB,1201,,0.25\nc,7\nAverage,1,2,3\n",
    ",,\"A, 1\",b,c\n,\"A, 1\",,1200.5,7\n,b,,,0.25\n",
    "\t A, 1\tb\tc\nA, 1\t0 ms\t1200.5 ms\t7 ms\nb\t\t\t0.25 ms\n",
];

#[test]
fn every_way_to_save_a_table_gives_the_same_topology() {
    for file in EDGE_LISTS.iter().chain(&MATRICES) {
        let import = attempt(file, |_| {}).unwrap_or_else(|error| panic!("{error}\n{file}"));
        assert_eq!(links(&import), LINKS, "{file}");
        assert_eq!(labels(&import), ["A, 1"], "{file}");
    }
}

#[test]
fn what_is_skipped_or_assumed_is_noted() {
    let skipped = "line 1 `Links`, line 2 `Saved:`, line 8 `Total`, line 9 `A footnote`";
    assert_noted(
        &import(EDGE_LISTS[4]),
        &[skipped, "from `From` to `To`", "`Price`"],
    );
    assert_noted(&import(EDGE_LISTS[1]), &["no heading"]);
    assert_noted(&import(MATRICES[2]), &["no link (1): `c`–`b`"]);
    assert_noted(&import(MATRICES[4]), &["`Total`, `Remarks`", "at the mean"]);
}

#[test]
fn numbers_may_name_nodes() {
    assert_eq!(
        links(&import("1,2,3\n2,3,1\n3,1,2\n")),
        ["1–2 3", "2–3 1", "3–1 2"]
    );
    assert_eq!(links(&import("u,v,w\n1,2,3\n2,3,1\n3,1,2\n")).len(), 3);
    assert_eq!(links(&import("0,5,0\n5,0,2\n0,2,0\n")), ["1–2 5", "2–3 2"]);
    assert_eq!(links(&import(",0,1\n0,0,5\n1,5,0\n")), ["0–1 5"]);
}

#[test]
fn a_first_row_is_a_heading_only_if_it_is_unlike_a_link() {
    assert_eq!(links(&import("a,b\nc,d\n")), ["a–b 1", "c–d 1"]);
    assert_eq!(links(&import("a,b,cost\na,b,2\n")), ["a–b 2"]);
    assert_eq!(links(&import("Site A,Site B\nc,d\n")), ["c–d 1"]);
    assert_eq!(links(&import("site1,site2\nsite2,site3\n")).len(), 2);
    assert_eq!(links(&import("a,b\nb,c,4\nc,a,4\n")).len(), 3);
}

#[test]
fn a_matrix_may_be_a_triangle_or_oblong_and_repeat_a_name() {
    assert_eq!(
        links(&import(",a,b,c\na\nb,2\nc,3,4\n")),
        ["b–a 2", "c–a 3", "c–b 4"]
    );
    assert_eq!(links(&import(",p,q\na,2,3\n")), ["a–p 2", "a–q 3"]);
    assert_eq!(links(&import(",a,a\na,0,2\na,2,0\n")), ["a–a-2 2"]);
}

#[test]
fn the_user_chooses_among_columns() {
    let file = "from,to,Latency (ms),price\na,b,20,0.5\n";
    let by = |key: &str| attempt(file, |options| options.cost = Some(key.into()));
    assert_noted(
        &import(file),
        &["from `Latency (ms)`", "could come from `price`"],
    );
    for (key, link) in [
        ("PRICE", "a–b 0.5"),
        ("latency", "a–b 20"),
        ("4", "a–b 0.5"),
    ] {
        assert_eq!(links(&by(key).unwrap()), [link]);
    }
    assert!(by("km").unwrap_err().to_string().contains("no column `km`"));
}

#[test]
fn a_number_with_two_readings_is_never_guessed() {
    assert_refused(
        "a;b;1.234\nb;c;5\n",
        "test:1: the link from `a` to `b` costs `1.234`",
    );
    assert_refused("a,b,\"1,234\"\n", "--decimal");
    assert_eq!(links(&import("a;b;1.234\nb;c;5,5\n"))[0], "a–b 1234");
    assert_eq!(links(&import("a;b;1,234\nb;c;5,5\n"))[0], "a–b 1.234");
    assert_eq!(links(&import("a,b,1.234\n")), ["a–b 1.234"]);
    let told = attempt("a;b;1,234\n", |options| options.decimal_comma = Some(false));
    assert_eq!(links(&told.unwrap()), ["a–b 1234"]);
}

#[test]
fn a_faulty_table_is_refused_with_its_line_and_cause() {
    let cases = [
        (
            "from,to,ms\n\nWashington, DC,b,5\n",
            "test:3: this row has more cells",
        ),
        (
            "from,to,ms\na,b,1\na,,5\nb,c,1\n",
            "test:3: this link needs both",
        ),
        ("from,to,ms\na,b,1\nb,,5\n", "test:3: this link needs both"),
        ("from,to,ms\na,\"b,1\nb,c,1\n", "test:2: a quote"),
        ("from,to,ms\na,b,#DIV/0!\n", "not a number"),
        (
            "from,to,time\na,b,20 ms\nb,c,1.5 s\n",
            "test:3: the link from `b` to `c` costs `1.5 s`, in another unit",
        ),
        ("from,to,ms\n", "no row has both"),
        ("site,ms\na,5\nb,6\n", "neither an edge list nor a matrix"),
        (
            ",a,b\na,0,1,2\nb,1,0\n",
            "test:2: `2` stands in a column that has no name",
        ),
        (",a,b\na,0,far\nb,1,0\n", "costs `far`"),
    ];
    for (file, cause) in cases {
        assert_refused(file, cause);
    }
}

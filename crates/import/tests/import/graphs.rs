//! GML, GraphML, DOT and JSON.

use hiercode_import::Format;

use crate::{assert_noted, assert_refused, attempt, import, labels, links};

pub const GML: &str = r#"# A comment.
Creator "someone"
graph [
  label "The network" directed 0
  node [ id 0 label "Z&uuml;rich &#40;ETH)" graphics [ id 9 label "no" ] ]
  node [ id 1 label "Oslo" ]
  edge [ source 0 target 1 id "e0" weight 7 ]
  edge [ source 1 target 0 id "e0" weight 2.5 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 weight 4.0E1 ]
  node [ id 2 label "Oslo" ]
]"#;

pub const GRAPHML: &str = r#"<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="urn:y">
  <key id="d0" for="node" attr.name="label"/>
  <key id="d1" for="edge" attr.name="weight"><default>40</default></key>
  <key id="d2" for="graph" attr.name="label"/>
  <graph edgedefault="undirected">
    <data key="d2">The network</data>
    <node id="a"><data key="d0">Z&#252;rich <![CDATA[(ETH)]]></data></node>
    <node id="b"><data key="d9"><y:ShapeNode><y:NodeLabel>Oslo</y:NodeLabel></y:ShapeNode></data>
      <graph><node id="Oslo"/></graph>
    </node>
    <edge source="a" target="b"><data key="d1">7</data></edge>
    <edge source="b" target="a"><data key="d1"> 2.5 </data></edge>
    <edge source="b" target="b"/>
    <hyperedge><endpoint node="b"/><endpoint node="Oslo"/></hyperedge>
  </graph>
</graphml>"#;

pub const DOT: &str = r#"/* A comment. */ strict Graph "the, network" {
  rankdir = LR; node [shape = box, label = "\N"]; edge [weight = 40]
  z [label = <<b>Z&uuml;rich</b> (ETH)>]
  z:east -- "Os" + "lo" [weight = 7] // Another.
  subgraph cluster { edge [weight = 2.5]; Oslo -- z }
  Oslo -- { Oslo; -1.5 [label = "Oslo"] }
}"#;

pub const JSON: &str = r#"{
  "nodes": [{"id": 7, "label": "Zürich (ETH)", "size": NaN}, {"id": "Oslo"}, {"id": [0, 1], "name": "Oslo"}],
  "links": [
    {"source": 7, "target": "Oslo", "weight": 7}, {"source": "Oslo", "target": 7, "weight": "2.5"},
    {"source": "Oslo", "target": "Oslo"}, {"source": "Oslo", "target": [0, 1], "weight": 40}
  ]
}"#;

#[test]
fn each_format_gives_the_same_topology() {
    let files = [
        (GML, Format::Gml),
        (GRAPHML, Format::GraphMl),
        (DOT, Format::Dot),
        (JSON, Format::Json),
    ];
    for (file, format) in files {
        let import = import(file);
        assert_eq!(import.format, format);
        assert_eq!(
            links(&import),
            ["Zürich ETH–Oslo 2.5", "Oslo–Oslo-2 40"],
            "{format}"
        );
        assert_eq!(labels(&import), ["Zürich (ETH)", "Oslo"], "{format}");
        assert_noted(
            &import,
            &[
                "Renamed",
                "told apart",
                "Parallel",
                "Self-loops",
                "`weight`",
            ],
        );
    }
}

#[test]
fn a_quote_in_gml_may_be_an_entity_or_escaped_or_bare() {
    for quote in ["&quot;", "\\\"", "\""] {
        let file = format!("graph [ node [ id 1\nlabel \"The {quote}Hub{quote} 2\"\n] ]");
        assert_eq!(labels(&import(file)), ["The \"Hub\" 2"]);
    }
}

#[test]
fn any_encoding_and_any_line_ends_are_read() {
    let text = "graph [\r node [ id 1 label \"Köln\" ]\r\n]";
    let latin: Vec<u8> = text.chars().map(|letter| letter as u8).collect();
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), latin.clone(), wide] {
        assert_eq!(import(bytes).draft.network().names(), ["Köln"]);
    }
    assert_noted(&import(&latin), &["Windows-1252"]);
    let named = attempt(&latin, |options| {
        options.encoding = Some("windows-1251".into())
    });
    assert_eq!(named.unwrap().draft.network().names(), ["Kцln"]);
    let declared = b"<?xml version='1.0' encoding='ISO-8859-2'?><graphml><graph><node id='\xa3'/></graph></graphml>";
    assert_eq!(import(declared).draft.network().names(), ["Ł"]);
}

#[test]
fn costs_come_from_the_named_attribute_or_from_coordinates() {
    let file = r#"graph [
      node [ id 1 label "London" Latitude 51.5074 Longitude -0.1278 ]
      node [ id 2 label "Paris" Latitude 48.8566 Longitude 2.3522 ]
      node [ id 3 label "Paris2" Latitude 48.8566 Longitude 2.3522 ]
      node [ id 4 label "None" hyperedge 1 ]
      edge [ source 1 target 2 Delay "8 ms" ] edge [ source 2 target 3 Delay 0 ]
      edge [ source 3 target 4 Delay "3 ms" ] edge [ source 1 target 3 ]
    ]"#;
    let by_distance = import(file);
    let expected = [
        "London–Paris 344",
        "Paris–Paris2 1",
        "Paris2–None 344",
        "London–Paris2 344",
    ];
    assert_eq!(links(&by_distance), expected);
    assert_noted(
        &by_distance,
        &["km", "median, 344 (1)", "`Delay`", "`hyperedge`"],
    );

    let by = |key: &str| attempt(file, |options| options.cost = Some(key.into()));
    let expected = [
        "London–Paris 8",
        "Paris–Paris2 3",
        "Paris2–None 3",
        "London–Paris2 8",
    ];
    assert_eq!(links(&by("delay").unwrap()), expected);
    assert!(
        by("price")
            .unwrap_err()
            .to_string()
            .ends_with("they have `Delay`")
    );
    assert_eq!(
        links(&import("graph { a [x=0, y=0]; b [x=300, y=400]; a -- b }")),
        ["a–b 500"]
    );
    assert_eq!(links(&import("graph { a -- b }")), ["a–b 1"]);
}

#[test]
fn the_two_directions_of_a_link_meet_at_their_mean() {
    let import = import("digraph { a -> b [weight=0.1]; b -> a [weight=0.2]; b -> a [weight=9] }");
    assert_eq!(links(&import), ["a–b 0.15"]);
    assert_noted(&import, &["Two-way", "Parallel"]);
}

#[test]
fn isolated_nodes_are_kept_unless_the_user_says() {
    let file = "graph { a -- b; c; d -- e }";
    assert_eq!(
        import(file).draft.network().names(),
        ["a", "b", "c", "d", "e"]
    );
    assert_noted(&import(file), &["--drop-isolated (1): c."]);
    let dropped = attempt(file, |options| options.drop_isolated = true).unwrap();
    assert_eq!(dropped.draft.network().names(), ["a", "b", "d", "e"]);
}

#[test]
fn the_usual_dialects_of_json_are_read() {
    for file in [
        r#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1, "cost": 3}]}"#,
        r#"{"nodes": [{"id": 1, "label": "a"}, {"id": 0, "label": "b"}], "edges": [{"from": 1, "to": 0, "weight": 3}]}"#,
        r#"{"elements": {"nodes": [{"data": {"id": "a"}}, {"data": {"id": "b"}}], "edges": [{"data": {"source": "a", "target": "b", "weight": 3}}]}}"#,
        r#"{"graph": {"nodes": {"a": {}, "b": {}}, "edges": [{"source": "a", "target": "b", "metadata": {"weight": 3}}]}}"#,
        r#"{"links": [{"source": {"id": "a"}, "target": {"id": "b"}, "weight": 3}]}"#,
        r#"{"nodes": ["a", "b"], "edges": [["a", "b", 3]]}"#,
    ] {
        assert_eq!(links(&import(file)), ["a–b 3"], "{file}");
    }
}

#[test]
fn a_label_cannot_break_out_of_its_string() {
    let import = import(r#"{"nodes": ["\"\n[[node]]\\\u001b[2J\u202e", "NaN"], "links": []}"#);
    assert_eq!(import.draft.network().names(), ["node 2J", "NaN"]);
    assert_eq!(labels(&import), [r#"" [[node]]\ [2J"#]);
    assert!(!import.notes.concat().contains(char::is_control));
}

#[test]
fn a_faulty_file_is_refused_with_its_line_and_cause() {
    let cases = [
        (
            "graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]",
            "test:3: a link leads to `2`",
        ),
        (
            "graph [ node [ id 1 label \"a\" ]\nnode [ id 1 label \"b\" ] ]",
            "test:2: `a` and `b` both have the id `1`",
        ),
        (
            "graph [\nnode [ label \"a\" ] ]",
            "test:2: this node has no `id`",
        ),
        ("graph [ node [ id 1 ]", "cut short"),
        ("graph [ node [ id 1 ] ] graph [ ]", "a second graph"),
        (
            "<graphml>\n<graph>\n<node id='a'></graph>",
            "test:3: not valid XML",
        ),
        ("<graphml><graph><node id='a'/>", "cut short"),
        ("<gexf/>", "`gexf` and not `graphml`"),
        (
            "graph {\na -- ; }",
            "test:2: not valid DOT: expected a node, and found `;`",
        ),
        (
            "graph { a -- b [weight=-1] }",
            "costs `-1`, but a cost must be from 0",
        ),
        ("graph { a -- b [weight=far] }", "not a number"),
        (
            "{\"nodes\": [1, 2],\n\"links\": [}",
            "test:2: not valid JSON",
        ),
        (
            r#"{"nodes": [1, 2], "links": [{"source": 1}]}"#,
            "link 1 lacks",
        ),
        (r#"{"nodes": [1, 2], "adjacency": []}"#, "node-link"),
        ("graph { }", "no nodes"),
        ("Dear reader", "not GML, GraphML"),
        ("PK\u{3}\u{4}", "save the sheet as CSV"),
        (" \n", "empty"),
    ];
    for (file, cause) in cases {
        assert_refused(file, cause);
    }
}

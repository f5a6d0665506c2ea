use hiercode_planner::picture::{self, Layout};
use hiercode_planner::plan::Plan;

use crate::{code, complete, graph, ring, shipped};

#[test]
fn boxes_lie_apart_and_inside_the_picture() {
    let star: Vec<_> = (1..30).map(|leaf| (0, leaf)).collect();
    let graphs = [
        (50, ring(50, 7)),
        (30, star),
        (12, complete(12)),
        (9, vec![(0, 1)]),
        (2, vec![]),
    ];
    for (nodes, links) in graphs {
        let text = graph("data = 6, parity = 4", nodes, &links)
            .replace("\"n1", "\"東京の長い名前のデータセンター1");
        let layout = Layout::new(code(&text).topology());
        for (at, a) in layout.nodes.iter().enumerate() {
            assert!(a.x > a.width / 2.0 && a.x + a.width / 2.0 < layout.width);
            assert!(a.y > a.height / 2.0 && a.y + a.height / 2.0 < layout.height);
            for b in &layout.nodes[..at] {
                let beside = (a.x - b.x).abs() > (a.width + b.width) / 2.0;
                assert!(beside || (a.y - b.y).abs() > a.height, "{a:?} is on {b:?}");
            }
        }
    }
}

#[test]
fn the_order_of_links_does_not_move_the_nodes() {
    let layout =
        |links: &[_]| Layout::new(code(&graph("data = 1, parity = 1", 9, links)).topology());
    let reversed: Vec<_> = ring(9, 0).into_iter().rev().map(|(a, b)| (b, a)).collect();
    assert_eq!(layout(&ring(9, 0)), layout(&reversed));
}

#[test]
fn pictures_have_every_link_and_every_share() {
    let code = code(&shipped("twelve-nodes"));
    let (svg, dot) = (picture::svg(code.topology()), picture::dot(code.topology()));
    assert_eq!(svg.matches(", cost 1</title>").count(), 17);
    assert_eq!(
        svg.matches("url(#level-3)").count(),
        6 + 1,
        "one is in the legend"
    );
    assert_eq!(dot.matches(" -- ").count(), 17 + 20);
}

#[test]
fn the_report_escapes_its_title_and_fetches_nothing() {
    let code = code(&shipped("uneven"));
    let page = picture::report("<script>\"&.toml", &code, &Plan::new(&code).unwrap());
    assert!(page.contains("<h1>&lt;script&gt;&quot;&amp;.toml</h1>"));
    assert_eq!(page.matches("<article>").count(), 5);
    assert!(
        ["<script", "src=", "href=", "@import"]
            .iter()
            .all(|fetch| !page.contains(fetch))
    );
}

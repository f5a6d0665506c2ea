//! One run reports every mistake, and nothing that only follows from another.

use hiercode_topology::{Draft, MAX_MISTAKES, Topology, TopologyError};

fn lines(error: &TopologyError) -> Vec<usize> {
    let all = [error].into_iter().chain(error.others());
    all.filter_map(TopologyError::line).collect()
}

/// Each line with a mistake has one `!` for each in a comment.
#[track_caller]
fn assert_marked_lines_are_reported(text: &str) {
    let marks = (1..).zip(text.lines());
    let marked = marks.flat_map(|(number, line)| line.matches('!').map(move |_| number));
    let error = Topology::parse("test.toml", text.as_bytes()).expect_err("a refusal");
    assert_eq!(lines(&error), marked.collect::<Vec<_>>(), "{error:#?}");
}

#[test]
fn mistakes_of_every_kind_are_reported_together() {
    assert_marked_lines_are_reported(
        "seed = -1 # !
        defaults = { data = 2, parity = 3, shared = 1 }
        node = [
          { name = 'a', colour = 'red', shared = 4 }, # !!
          { name = 'b', data = 0, parity = 'x' }, # !!
          { name = 'B' }, # !
          { name = 'c/d', address = 'nowhere' }, # !!
          { name = 'e', drives = ['', ' ', 'x'] }, # !!
          { name = 'f', drives = 4, shared = 9 }, # !!
          { data = 1 }, # !
        ]
        link = [
          { between = ['x', 'y'], cost = 0 }, # !!!
          { between = ['a', 'b'] },
          { between = ['b', 'a'] }, # !
          { between = ['a', 'c/d'], cooperate = 1 }, # !
        ]
        cycle = [
          { level = 1, senders = ['a', 'z'], holders = ['e', 'f'] }, # !!
          { level = 2, senders = ['a', 'e'], holders = ['a', 'f'] }, # !
        ]",
    );
}

#[test]
fn a_mistake_is_not_reported_again_by_what_depends_on_it() {
    assert_marked_lines_are_reported(
        "defaults = { data = 2, partiy = 3 } # !
        node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }]
        link = [{ between = ['a', 'b'] }, { between = ['c', 'dd'] }] # !
        cycle = [{ level = 2, senders = ['a', 'b'], holders = ['c', 'd'] }]",
    );
    assert_marked_lines_are_reported("[[nodes]] # !\nname = 'a'\n[[link]]\nbetween = ['a', 'b']");
}

#[test]
fn each_line_of_faulty_toml_is_reported_once() {
    assert_marked_lines_are_reported("[[node]]\nname = ams # !\ndata = 6\nparity = = 2 # !\n");
}

#[test]
fn a_size_that_many_nodes_lack_is_one_mistake() {
    let text = b"node = [{ name = 'a', data = 1 }, { name = 'b', data = 1 }]";
    let error = Topology::parse("test.toml", text).unwrap_err();
    assert_eq!(error.message(), "node `a` has no `parity`, nor has `b`");
    assert!(error.others().is_empty());
}

#[test]
fn a_draft_reports_all_its_mistakes_too() {
    let text = b"node = [{ name = 'a', data = 0 }]\nlink = [{ between = ['a', 'b'] }]";
    assert_eq!(lines(&Draft::parse("test.toml", text).unwrap_err()), [1, 2]);
}

#[test]
fn the_report_is_bounded() {
    let text = "[[node]]\nname = 'a'\n".repeat(5 * MAX_MISTAKES);
    let error = Topology::parse("test.toml", text.as_bytes()).unwrap_err();
    assert_eq!(lines(&error).len(), MAX_MISTAKES);
    assert!(
        error
            .others()
            .last()
            .unwrap()
            .message()
            .contains("more mistakes")
    );
}

//! Small runs of each experiment, against the bound that it reports.

use super::{correlated, failure, fountain, multiresolution, perimetric};

#[test]
fn failure_rates_lie_between_the_bounds() {
    let setup = failure::Setup {
        sources: 24,
        constant_degree: 9,
        trials: 150,
        ..Default::default()
    };
    let report = setup.run(&()).unwrap();
    for row in report.by_degree.iter().chain(&report.at_constant_degree) {
        let at_least = row.theorem_2_at_least.max(row.proposition_1_at_least);
        assert!(row.failure_rate >= at_least - 0.1, "{row:?}");
        assert!(
            row.failure_rate <= row.theorem_1_at_most.unwrap_or(1.0),
            "{row:?}"
        );
    }
    assert!(report.at_constant_degree.last().unwrap().failure_rate > 0.8);
    assert!(
        report
            .at_paper_degree
            .iter()
            .all(|row| row.failure_rate == 0.0)
    );
}

#[test]
fn sources_that_never_show_up_do_no_harm() {
    let setup = failure::Setup {
        sources: 24,
        absent: 8,
        degrees: vec![1],
        trials: 40,
        ..Default::default()
    };
    let row = setup.run(&()).unwrap().by_degree.pop().unwrap();
    assert_eq!((row.sources, row.failure_rate), (16, 0.0));
}

#[test]
fn perimetric_costs_are_the_papers() {
    let setup = perimetric::Setup {
        sides: vec![60],
        trials: 2,
        ..Default::default()
    };
    for row in setup.run(&()).unwrap().rows {
        assert!(
            (1.0..1.02).contains(&(row.packets / row.packets_expected)),
            "{row:?}"
        );
        assert!(
            (0.3..1.0).contains(&(row.transmissions / row.transmissions_bound)),
            "{row:?}"
        );
        assert_eq!(row.decoded_share, 1.0);
    }
}

#[test]
fn walks_are_short_and_cost_some_recovery() {
    let setup = fountain::Setup {
        sources: 3000,
        epsilons: vec![0.5],
        trials: 3,
        ..Default::default()
    };
    let report = setup.run(&()).unwrap();
    let [uniform, walk] = &report.recovery[..] else {
        panic!("{report:?}")
    };
    assert!((uniform.peeled_median - 0.974).abs() < 0.01, "{uniform:?}");
    assert!(
        (walk.promised_share..uniform.peeled_median).contains(&walk.peeled_median),
        "{walk:?}"
    );
    assert!(walk.source_load_variation > uniform.source_load_variation);
    assert!(
        (15.0..21.0).contains(&report.walks[3].walk_mean),
        "{:?}",
        report.walks
    );
    // A walk of ln n steps sees at most ln n + 1 sites, each of which is empty nine times in ten.
    for row in &report.walks {
        let at_least = 0.9f64.powf(row.log_sites + 1.0);
        assert!(
            (at_least..2.0 * row.tail_order).contains(&row.tail_share),
            "{row:?}"
        );
    }
    assert!(report.walks[4].tail_share < report.walks[0].tail_share - 0.1);
}

#[test]
fn summaries_are_near_and_detail_is_in_its_region() {
    let setup = multiresolution::Setup {
        side: 16,
        splits: vec![4],
        sensors: 5,
        trials: 2,
        seed: 0,
    };
    let row = &setup.run(&()).unwrap().rows[0];
    let shares = [
        row.summaries_from_nearest,
        row.summaries_from_random,
        row.detail_from_region,
    ];
    assert_eq!(shares, [1.0; 3]);
    assert!(3.0 * row.summary_hops < row.uncoded_summary_hops);
}

#[test]
fn syndromes_save_bytes_and_a_weak_correlation_is_detected() {
    let setup = correlated::Setup {
        sources: 10,
        differences: vec![0.0, 0.02, 0.3],
        trials: 1,
        ..Default::default()
    };
    let report = setup.run(&()).unwrap();
    let strong = &report.matched[1];
    assert!(
        (0.7..strong.saved_at_most).contains(&strong.saved_share),
        "{strong:?}"
    );
    assert!(strong.sent_bytes < 0.5 * strong.plain_sent_bytes);
    assert!(report.matched.iter().all(|row| row.decoded_share == 1.0));
    assert_eq!(report.assumed[2].detected_share, 1.0);
}

//! `status`, `inspect`, `fail` and `revive`; metrics, health and the page's files.

use serde_json::json;

use crate::harness::{Key, Server, Setup, escape, hiercode};
use crate::operator::{OBJECT_BYTES, SITES, assert_has, still};

#[test]
fn status_shows_the_ratios_and_who_is_short_of_data() {
    let server = still(Setup::default());
    assert_has(
        &server.says(&["status"], 0),
        &["Healthy", "no data yet, 1.67x planned"],
    );

    let server = server.store(&["ams"]);
    let advice = [
        "Short of data: fra, lon, par",
        "upkeep ends at 2.67x",
        "in proportion",
        "without a home",
    ];
    assert_has(&server.says(&["status"], 0), &advice);
    assert_has(
        &server.says(&["status", "--drives"], 0),
        &["par:9", "data/par/9"],
    );
    let status = server.report(&["status"], 0);
    assert_eq!(status["nodes"][0]["live_bytes"], OBJECT_BYTES);
    assert_eq!(status["expected_ratio"], 16.0 / 6.0);
    let shape = "Shape: lean, with 6 data + 2 parity at ams; 8 parity at";
    assert_has(&server.says(&["inspect", "box/ams"], 0), &[shape]);
    assert_eq!(status["nodes"][3]["drives"][9]["state"], "ok");
}

#[test]
fn failing_and_reviving_change_the_level_and_harm_nothing() {
    let server = still(Setup::default()).store_folded(&SITES);
    let failed = server.report(&["fail", "ams:0,1", "fra:2"], 0);
    assert_eq!(failed, json!({ "drives": ["ams:0", "ams:1", "fra:2"] }));
    assert_has(
        &server.says(&["status"], 0),
        &["0,1 failed; 2-9 ok", "hiercode revive ams:0,1"],
    );
    server.assert_reads("ams", "0");

    server.says(&["fail", "ams:all"], 0);
    server.assert_reads("ams", "1");
    assert_has(
        &server.says(&["inspect", "s3://box/ams"], 0),
        &["needs level 1", "offline on 0-9"],
    );

    server.says(&["fail", "fra:all"], 0);
    assert_has(
        &server.says(&["status"], 1),
        &["UNREADABLE", "box/ams", "box/fra"],
    );
    assert_has(&server.says(&["inspect", "/box/ams"], 1), &["LOST"]);

    server.says(&["revive", "ams:all", "fra:all"], 0);
    server.assert_reads("ams", "0");
    assert_has(&server.says(&["status"], 0), &["Healthy"]);
}

#[test]
fn odd_keys_are_found_and_cannot_steer_the_terminal() {
    let server = Server::locked();
    let key = "../a+b &c=%41?#/\u{1b}[2Jé";
    server
        .put(&format!("/box/{}", escape(key).replace("%2F", "/")))
        .body("text")
        .ok();
    let name = format!("box/{key}");
    assert_eq!(server.report(&["inspect", &name], 0)["key"], key);

    server.says(&["fail", "ams:all", "fra:all", "lon:all", "par:all"], 0);
    for text in [
        server.says(&["inspect", &name, "--chunks"], 1),
        server.says(&["status"], 1),
    ] {
        assert!(
            text.contains("\\u{1b}[2Jé") && !text.contains("\u{1b}[2J"),
            "{text}"
        );
    }
}

#[test]
fn mistakes_are_named() {
    let server = Server::open();
    for (arguments, cause) in [
        (["fail", "ams"].as_slice(), "NODE:all"),
        (&["fail", "amz:1"], "ams"),
        (&["revive", "ams:10"], "0 to 9"),
        (&["fail", "ams:1", "fra:x"], "Already failed: ams:1"),
        (&["replace", "lon:all"], "blank drives"),
        (&["inspect", "box"], "a bucket and a key"),
        (&["inspect", "box/absent"], "no object"),
        (&["inspect", "absent/key"], "no bucket"),
    ] {
        assert_has(&server.says(arguments, 2), &[cause]);
    }
    server.post("/_hiercode/fail").body("ams:1").status(400);
    server.get("/_hiercode/inspect").status(400);
    server.get("/_hiercode/settle").status(405);
}

#[test]
fn a_server_that_hangs_up_is_a_failed_job() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || listener.incoming().take(2).for_each(drop));
    for command in ["status", "heal"] {
        let output = hiercode()
            .args([command, "--endpoint", &endpoint])
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert_has(&String::from_utf8_lossy(&output.stderr), &["cannot reach"]);
    }
}

#[test]
fn only_the_admin_may_look_or_act() {
    let server = Server::locked();
    let created = server.report(&["key", "create", "--read-write", "box"], 0);
    let text = |field: &str| created[field].as_str().unwrap();
    let limited = Key::new(text("access_key"), text("secret_key"));

    let reads = "status inspect graph metrics"
        .split(' ')
        .map(|route| ("GET", route));
    let acts = "fail revive replace settle heal scrub migrate preview apply".split(' ');
    for (method, route) in reads.chain(acts.map(|route| ("POST", route))) {
        for key in [None, Some(&limited)] {
            server
                .request(method, &format!("/_hiercode/{route}"))
                .key(key)
                .status(403);
        }
    }
    server.says(&["scrub"], 0);
    let refused = server
        .command(&["scrub"])
        .envs(limited.environment())
        .assert()
        .code(1);
    assert_has(
        &String::from_utf8_lossy(&refused.get_output().stderr),
        &["admin key"],
    );
}

#[test]
fn the_page_is_public_but_tells_nothing_and_loads_nothing_foreign() {
    let server = Server::locked();
    let page = server.get("/_hiercode/").key(None).ok();
    assert_has(
        page.header("content-security-policy").unwrap(),
        &["default-src 'none'"],
    );
    assert!(!page.text().contains("//"));
    let moved = server.get("/_hiercode").key(None).status(308);
    assert_eq!(moved.header("location"), Some("/_hiercode/"));
    Server::open()
        .get("/_hiercode/")
        .header("host", "example.test")
        .status(403);
}

#[test]
fn metrics_count_reads_links_drives_and_time() {
    let setup = Setup::default()
        .admin(Some(Key::admin()))
        .env("HIERCODE_METRICS_TOKEN", "token");
    let server = still(setup).store(&["ams"]);
    server.assert_reads("ams", "0");
    server.says(&["fail", "ams:all"], 0);
    server.assert_reads("ams", "1");
    server.request("BREW", "/box/ams").send();

    let scrape = server
        .get("/_hiercode/metrics")
        .key(None)
        .header("authorization", "Bearer token");
    let lines = [
        "hiercode_reads_total{level=\"0\"} 1\n",
        "hiercode_reads_total{level=\"1\"} 1\n",
        "hiercode_link_bytes_total{from=\"ams\",to=",
        "purpose=\"write\"} 600000\n",
        "hiercode_drives{node=\"ams\",state=\"failed\"} 10\n",
        "hiercode_live_bytes{node=\"ams\"} 600000\n",
        "hiercode_repair_queue 0\n",
        "hiercode_planned_ratio 1.66",
        "hiercode_expected_ratio 2.66",
        "hiercode_debt_bytes 0\n",
        "hiercode_request_duration_seconds_count{method=\"GET\",status=\"200\"} 2\n",
        "method=\"other\"",
        "# EOF\n",
    ];
    assert_has(&scrape.ok().text(), &lines);
}

#[test]
fn health_fails_while_writes_do() {
    let server = Server::locked();
    let probe = || server.get("/_hiercode/health").key(None);
    server.says(&["fail", "ams:all"], 0);
    assert_eq!(probe().ok().json(), json!({ "status": "ok" }));

    server.says(&["fail", "fra:all", "lon:all", "par:all"], 0);
    server.put("/box/key").body("text").status(503);
    probe().status(503);
    server.says(&["revive", "ams:all", "fra:all", "lon:all", "par:all"], 0);
    probe().ok();
}

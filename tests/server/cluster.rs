//! What a daemon of a cluster does before it has a catalog. suites/cluster has all the rest.

use crate::harness::Setup;

const SECRET: (&str, &str) = ("HIERCODE_CLUSTER_SECRET", "sixteen-or-more-characters");
const CATALOG: &str = "postgres://user:hush@127.0.0.1:1/db";

#[test]
fn a_mistake_in_the_set_up_is_named_before_anything_is_created() {
    let cluster = || Setup::default().topology("four-sites-cluster.toml");
    let with_secret = || cluster().env(SECRET.0, SECRET.1);
    let ams = ["--node", "ams", "--catalog", CATALOG];
    for (setup, cause) in [
        (cluster().args(&ams), "needs HIERCODE_CLUSTER_SECRET"),
        (cluster().env(SECRET.0, "hush").args(&ams), "at least 16"),
        (cluster().args(&ams[..2]), "needs HIERCODE_CLUSTER_SECRET"),
        (with_secret().args(&["--stale-reads"]), "--node"),
        (
            with_secret().args(&ams).args(&["--stale-reads"]),
            "--catalog",
        ),
        (
            with_secret().args(&ams[..2]).args(&["--existing"]),
            "mounted",
        ),
        (with_secret().args(&["--drives-only"]), "--node"),
        (
            with_secret().args(&["--node", "amz"]).args(&ams[2..]),
            "ams",
        ),
        (
            with_secret().topology("four-sites.toml").args(&ams),
            "no address",
        ),
        (
            cluster().env("HIERCODE_CATALOG", "mysql://u:hush@a"),
            "postgres://",
        ),
    ] {
        let (code, message) = setup.refusal();
        assert_eq!(code, 2, "{message}");
        assert!(
            message.contains(cause) && !message.contains("hush"),
            "{message}"
        );
        assert!(!setup.data_dir().exists());
    }
}

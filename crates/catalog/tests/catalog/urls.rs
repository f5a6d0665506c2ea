use std::net::TcpListener;

use hiercode_catalog::{Backend, Error, Postgres};

#[test]
fn hosts_and_ports_are_read_as_libpq_reads_them() {
    for (url, servers) in [
        ("postgres://u:p%40ss@a/db", "a:5432"),
        (
            "postgresql://a:1,b,c:3/db?target_session_attrs=read-write",
            "a:1, b:5432, c:3",
        ),
        (
            "postgres://a,b/db?port=7&sslmode=disable&pool_size=2",
            "a:7, b:7",
        ),
        ("postgres:///db?host=/tmp&port=7", "/tmp/.s.PGSQL.7"),
        ("postgres:///db", "/var/run/postgresql/.s.PGSQL.5432"),
    ] {
        assert_eq!(url.parse::<Postgres>().unwrap().to_string(), servers);
    }
}

#[test]
fn a_bad_url_is_refused_without_its_password() {
    for (url, cause) in [
        ("mysql://u:hush@a/db", "expected a URL"),
        ("postgres://u:x@hush@a/db", "%40"),
        ("postgres://u:x?hush@a/db", "%3F"),
        ("postgres://u:hush/db", "port"),
        ("postgres://u:hush@a/db?colour=red", "colour"),
        ("postgres://u:hush@a/db?sslmode=maybe", "verify-full"),
        (
            "postgres://u:hush@a/db?sslrootcert=/no/such/file",
            "/no/such/file",
        ),
        (
            "postgres://u:hush@a/db?sslrootcert=system&sslmode=require",
            "verify-full",
        ),
        ("postgres://u:hush@a/db?sslmode=disable&sslcert=x", "sslkey"),
        ("postgres://u:hush@a/db?pool_size=0", "pool_size"),
    ] {
        let message = url.parse::<Postgres>().err().unwrap().to_string();
        assert!(
            message.contains(cause) && !message.contains("hush"),
            "{message}"
        );
    }
}

#[test]
fn a_server_that_never_answers_is_unreachable() {
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = mute.local_addr().unwrap();
    let url = format!("postgres://u:hush@{address}/db?connect_timeout=1");
    let Err(Error::Unreachable(message)) = url.parse::<Postgres>().unwrap().connect(true) else {
        panic!("it is not unreachable");
    };
    assert_eq!(message, format!("{address}: no answer in time"));
}

"""PostgreSQL that is away, lost, out of date or behind TLS."""

import os
import re
import shutil
import signal
import time

import pytest

from load import Load
from network import run
from postgres import PASSWORD, server_url
from rig import PORT, TOPOLOGIES
from waiting import eventually

pytestmark = pytest.mark.postgres


def test_the_catalogs_own_tests_pass_on_postgres(cluster):
    database = cluster.add_database()
    database.start("fsync=off")
    server = f"HIERCODE_TEST_POSTGRES={server_url(database.host)}"
    report = run("env", server, os.environ["CATALOG_TESTS"], "--ignored")
    assert re.search(r"\b[1-9]\d* passed; 0 failed", report), report


def assert_quick_503(site, method):
    answer = site.client.request(method, "/bucket/ams" if method == "GET" else "/bucket/unsure")
    assert answer.status == 503 and answer.seconds < 5, answer
    assert PASSWORD.encode() not in answer.body


def test_an_unreachable_catalog_gives_a_quick_503(four):
    four.fill()
    database = four.databases[0]
    for fault, mend in [
        (lambda: database.send(signal.SIGSTOP), lambda: database.send(signal.SIGCONT)),
        (lambda: four.network.isolate("db"), four.network.mend),
        (database.crash, database.start),
    ]:
        fault()
        assert_quick_503(four["ams"], "GET")
        assert_quick_503(four["fra"], "PUT")
        mend()
        for site in four.sites.values():
            eventually(lambda site=site: four.read(site, "ams"))
    four.store(four["lon"], "afterwards", 1000)
    assert all(PASSWORD not in site.log.read_text() for site in four.sites.values())


def test_the_primarys_site_is_lost_and_rebuilt(cluster):
    cluster.use("four-sites")
    primary = cluster.add_database("ams")
    primary.start("synchronous_standby_names=*")
    standby = cluster.add_database("fra", standby_of=primary)
    standby.start()
    eventually(lambda: primary.sql("SELECT sync_state FROM pg_stat_replication") == "sync")
    cluster.catalog = f"{server_url(primary.host, standby.host)}/hiercode"
    cluster.start()
    cluster.wait_until_whole()
    ams, fra, lon, par = cluster.sites.values()
    ams.client.put("/bucket")
    cluster.fill()

    standby.send(signal.SIGSTOP)
    answer = lon.client.request("PUT", "/bucket/unsure", b"x")
    assert answer.status == 503 and answer.seconds < 6, answer
    cluster.read(lon, "ams")
    standby.send(signal.SIGCONT)

    with Load([fra, lon, par]) as load:
        time.sleep(2)
        cluster.network.isolate("ams")
        ams.kill()
        primary.crash()
        shutil.rmtree(ams.data)
        assert standby.sql("SELECT pg_promote()") == "t"
        for site in [fra, lon, par]:
            eventually(lambda site=site: site.client.request("PUT", "/bucket/back").status == 200)
    cluster.read_all(lon)
    load.check_history(par)

    cluster.network.mend()
    cluster.start("ams")
    lon.command("replace", "ams:all")
    lon.command("heal")
    cluster.wait_until_whole()
    assert cluster.read(ams, "ams") == "0"
    par.kill()
    cluster.read_all(ams)
    load.check_history(ams)


def test_a_restored_backup_is_refused_and_the_catalog_rebuilt(four):
    database, ams = four.databases[0], four["ams"]
    four.store(ams, "deleted", 1000)
    backup = database.dump()
    four.fill()
    assert ams.client.request("DELETE", "/bucket/deleted").status == 204
    del four.objects["deleted"]

    database.sql(
        "BEGIN", "SELECT pg_advisory_xact_lock(x'68696572636f6465'::bigint)", backup, "COMMIT"
    )
    for site in four.sites.values():
        site.wait_for_log("older than the drives")
        assert_quick_503(site, "GET")
    for site in [ams, four["fra"]]:
        site.stop()
    assert four.launch("ams").exit_code() == 2
    ams.wait_for_log("older than the drives")

    # One daemon has only its drives open, one still runs, and one is gone.
    four["fra"].launch(four.topology, "--node", "fra", "--drives-only")
    four["fra"].wait_for_log("rebuild-catalog")
    four["par"].kill()
    database.sql("DROP SCHEMA public CASCADE", "CREATE SCHEMA public AUTHORIZATION hiercode")
    place = ["--data-dir", ams.data, "--node", "ams", "--catalog", four.catalog]
    assert ams.command("rebuild-catalog", four.topology, *place)["objects"] == 4
    four["lon"].wait_for_log("until it is restarted")
    for name in ["fra", "lon"]:
        four[name].stop()
    four.start()
    four.wait_until_whole()
    four.store(four["lon"], "afterwards", 1000)
    ams.command("settle")
    four.read_all(four["par"])
    assert ams.client.request("GET", "/bucket/deleted").status == 404


def test_an_embedded_store_moves_into_a_cluster(cluster):
    cluster.use("four-sites")
    cluster.add_database().start()
    ams, embedded = cluster["ams"], TOPOLOGIES / "four-sites.toml"
    ams.launch(embedded, "--listen", f"0.0.0.0:{PORT}")
    ams.wait_for_log("listening on")
    ams.client.put("/bucket")
    cluster.store(ams, "before", 1_000_000)
    ams.stop()

    ams.command("rebuild-catalog", embedded, "--data-dir", ams.data, "--catalog", cluster.catalog)
    for name in ["fra", "lon", "par"]:
        cluster[name].data.mkdir()
        (ams.data / name).rename(cluster[name].data / name)
    cluster.start()
    cluster.wait_until_whole()
    cluster.fill()
    cluster.read_all(cluster["par"])


def open_with(site, url, outcome, **variables):
    site.launch(TOPOLOGIES / "one-node.toml", HIERCODE_CATALOG=url, **variables)
    site.wait_for_log(outcome)
    site.kill()


def test_libpqs_variables_are_honoured_or_refused(cluster):
    database, site = cluster.add_database(), cluster["ams"]
    database.start()
    passwords = cluster.folder / "passwords"
    passwords.write_text(f"*:*:other:*:wrong\n{database.host.ip}:5432:*:hiercode:{PASSWORD}\n")
    passwords.chmod(0o600)
    place = {"PGHOST": database.host.ip, "PGUSER": "hiercode", "PGDATABASE": "hiercode"}
    for url, variables, outcome in [
        (database.url, {"PGSSLMODE": "verify-full"}, "needs sslrootcert"),
        (database.url, {"PGSSLROOTCERT": "system"}, "does not support TLS"),
        (database.url, {"PGSSLMODE": "require"}, "does not support TLS"),
        (f"{database.url}?sslmode=disable", {"PGSSLMODE": "require"}, "listening on"),
        (database.url, {"PGOPTIONS": "-c no_such_setting=1"}, "no_such_setting"),
        (database.url, {"PGTZ": "No/Where"}, "No/Where"),
        (database.url, {"PGSERVICE": "catalog"}, "PGSERVICE is not supported"),
        ("postgres://", place | {"PGPASSWORD": PASSWORD}, "listening on"),
        ("postgres://", place | {"PGPASSFILE": str(passwords)}, "listening on"),
    ]:
        open_with(site, url, outcome, **variables)


def test_sslmode_and_passwords(cluster):
    database, site = cluster.add_database(), cluster["ams"]
    for name in ["server", "other"]:
        request = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=db"
        )
        files = ["-keyout", database.data / f"{name}.key", "-out", database.data / f"{name}.crt"]
        run(*request.split(), "-addext", "subjectAltName=DNS:db", *files)
        shutil.chown(database.data / f"{name}.key", "postgres")

    database.start()
    open_with(site, f"{database.url}?sslmode=require", "does not support TLS")
    database.crash()
    rules = database.data / "pg_hba.conf"
    rules.write_text(rules.read_text().replace("host all", "hostssl all"))
    database.start("ssl=on", "ssl_max_protocol_version=TLSv1.2")
    own, other = (f"sslrootcert={database.data}/{name}.crt" for name in ["server", "other"])
    by_name = database.url.replace(database.host.ip, "db") + f"?hostaddr={database.host.ip}"
    for url, outcome in [
        (database.url, "listening on"),
        (f"{database.url}?sslmode=disable", "no encryption"),
        (f"{database.url}?sslmode=verify-ca&{own}", "listening on"),
        (f"{database.url}?sslmode=require&{other}", "invalid peer certificate"),
        (f"{database.url}?sslmode=verify-full&{own}", "not valid for name"),
        (f"{by_name}&sslmode=verify-full&{own}", "listening on"),
        (f"{database.url}?ssl_min_protocol_version=TLSv1.3", "ProtocolVersion"),
        (database.url.replace(PASSWORD, "wrong"), "password authentication failed"),
        (f"{database.url}-typo", "does not exist"),
    ]:
        open_with(site, url, outcome)
    assert PASSWORD not in site.log.read_text()

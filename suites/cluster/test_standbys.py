"""Commits that no standby has, and the manual's failover."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from load import Load
from rig import PORT, TOPOLOGIES
from standbys import fail_over, start_three, wait_for_standbys
from waiting import eventually

WAITING = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


def serve(cluster, query=""):
    """One daemon without upkeep, so that the only commits are the test's."""
    site = cluster["home"]
    flags = ["--listen", f"0.0.0.0:{PORT}", "--no-upkeep", "--catalog", cluster.catalog + query]
    site.launch(TOPOLOGIES / "one-node.toml", *flags)
    site.wait_for_log("listening on")
    site.client.put("/bucket")
    cluster.store(site, "kept", 1000)
    return site


def statuses(site, *requests):
    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(lambda r: site.client.request(*r), requests))
    # A slow Complete has sent its 200 before it fails.
    late = b"<Code>ServiceUnavailable</Code>"
    return [503 if late in answer.body else answer.status for answer in answers]


def stop_when_idle(primary, standbys):
    """A write is followed by a heartbeat, whose commit would wait in place of the test's."""
    sessions = "SELECT md5(string_agg(sessions::text, '')) FROM sessions"
    eventually(lambda: len(set(primary.sql(sessions, "SELECT pg_sleep(1)", sessions).split())) == 1)
    for standby in standbys:
        standby.stop()


def begin_upload(site):
    """Gives the request that completes it."""
    created = site.client.request("POST", "/bucket/parts?uploads=").body.decode()
    upload = quote(re.findall("<UploadId>(.*)</UploadId>", created)[0], safe="")
    part = site.client.request("PUT", f"/bucket/parts?partNumber=1&uploadId={upload}", b"part")
    listed = f"<Part><PartNumber>1</PartNumber><ETag>{part.headers['etag']}</ETag></Part>"
    body = f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>"
    return "POST", f"/bucket/parts?uploadId={upload}", body.encode()


def test_a_restart_of_the_primary_confirms_nothing(cluster):
    primary, *standbys = start_three(cluster)
    site = serve(cluster)
    complete = begin_upload(site)
    stop_when_idle(primary, standbys)
    assert statuses(site, complete) == [503]
    cluster.read(site, "kept")

    primary.crash()
    primary.start()
    assert primary.sql("SELECT count(*) FROM objects") == "2"
    for _ in range(2):
        assert statuses(site, complete, ("GET", "/bucket/parts"), ("GET", "/bucket")) == [503] * 3
    assert int(primary.sql(f"SELECT count(*) {WAITING}")) <= 2

    # Had the daemon or a drive seen that commit, the new primary would be refused as stale.
    primary.crash()
    for standby in standbys:
        standby.start()
    fail_over(*standbys)
    eventually(lambda: statuses(site, ("GET", "/bucket/parts")) == [404])
    assert statuses(site, complete) == [200]
    site.client.expect("/bucket/parts", b"part")


@pytest.mark.parametrize("ending", ["pg_cancel_backend", "pg_terminate_backend"])
def test_an_ended_wait_confirms_nothing(cluster, ending):
    primary, *standbys = start_three(cluster)
    primary.sql("ALTER ROLE hiercode SET client_min_messages = error")
    site = serve(cluster)
    stop_when_idle(primary, standbys)
    with ThreadPoolExecutor() as pool:
        deleting = pool.submit(site.client.request, "DELETE", "/bucket/kept")
        eventually(lambda: primary.sql(f"SELECT {ending}(pid) {WAITING}"))
        assert deleting.result().status == 503
    assert statuses(site, ("GET", "/bucket/kept"), ("DELETE", "/bucket/kept")) == [503, 503]

    standbys[0].start()
    eventually(lambda: statuses(site, ("GET", "/bucket/kept")) == [404])


@pytest.mark.parametrize("weakened_by", ["url", "reload"])
def test_commits_wait_for_a_standby_whatever_the_settings(cluster, weakened_by):
    primary, *standbys = start_three(cluster)
    if weakened_by == "url":
        site = serve(cluster, "?options=-c%20synchronous_commit%3Dlocal")
    else:
        site = serve(cluster)
        primary.configure("synchronous_commit", "off")
    for standby in standbys:
        standby.stop()
    assert statuses(site, ("PUT", "/bucket/unsure", b"x")) == [503]


def test_readers_that_overtake_a_writers_confirmation_are_served(cluster):
    cluster.use("four-sites")
    primary, *_ = start_three(cluster)
    cluster.start()
    cluster.wait_until_whole()
    cluster["ams"].client.put("/bucket")
    with Load(cluster.sites.values()) as load:
        time.sleep(3)
        load.wait_until_served(load.sites)
    load.check_no_failure(load.sites)
    load.check_history(cluster["fra"])
    assert primary.sql("SELECT count(*) FROM bookmarks WHERE name = 'probed'") == "1"


def test_the_manuals_failover_keeps_every_write(cluster):
    primary, ahead, behind = start_three(cluster)
    site = serve(cluster)

    behind.stop()
    for number in range(3):
        cluster.store(site, f"missed-{number}", 1000)
        primary.sql("SELECT pg_switch_wal()", "CHECKPOINT")
    behind.start()
    wait_for_standbys(primary, 2)

    behind_is_level = "SELECT bool_and(flush_lsn = pg_current_wal_lsn()) FROM pg_stat_replication"
    eventually(lambda: primary.sql(behind_is_level) == "t")
    cluster.network.cut(behind.host.name, [primary.host.name])
    cluster.store(site, "last", 1000)
    primary.crash()
    # A restart sets the receive position back to the start of a segment.
    ahead.stop()
    ahead.start()

    assert fail_over(ahead, behind) is ahead
    eventually(lambda: statuses(site, ("PUT", "/bucket/back")) == [200])
    cluster.read_all(site)

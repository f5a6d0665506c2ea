"""Commands go through the daemon beside PostgreSQL, and past it while it is away."""

import signal

from load import Load
from waiting import eventually

RECEIPTS = "SELECT n_tup_ins FROM pg_stat_user_tables WHERE relname = 'receipts'"


def test_no_request_fails_when_the_nearest_daemon_is_killed_or_paused(cluster):
    cluster.use("four-sites")
    database = cluster.add_database("ams")
    database.start()
    cluster.start()
    cluster.wait_until_whole()
    ams, *others = cluster.sites.values()
    ams.client.put("/bucket")

    def wait_for_forwarding() -> None:
        before = int(database.sql(RECEIPTS))
        eventually(lambda: int(database.sql(RECEIPTS)) > before + 20)

    with Load(others) as load:
        for fault, mend in [
            (ams.kill, lambda: cluster.start("ams")),
            (lambda: ams.send(signal.SIGSTOP), lambda: ams.send(signal.SIGCONT)),
        ]:
            wait_for_forwarding()
            fault()
            load.wait_until_served(others)
            mend()
            cluster.wait_until_whole()
        wait_for_forwarding()
    load.check_no_failure(others)
    ams.command("heal")
    ams.command("settle")
    load.check_history(ams)
    eventually(lambda: database.sql("SELECT COUNT(*) FROM receipts") == "0")

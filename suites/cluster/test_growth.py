import time

from load import Load
from waiting import eventually


def data_chunks(cluster):
    places = []
    for key in cluster.objects:
        for segment in cluster["ams"].command("inspect", f"bucket/{key}")["segments"]:
            data = [chunk for chunk in segment["chunks"] if not chunk["parity"]]
            places += [(chunk["node"], chunk["file"], chunk["file_offset"]) for chunk in data]
    return places


def test_a_fifth_node_joins_under_load_and_an_old_one_is_lost(four):
    four.fill()
    four["ams"].command("settle")
    before, old_sites = data_chunks(four), dict(four.sites)
    four.use("four-sites", appended="mad")
    four.launch("mad").wait_for_log("hiercode apply")
    assert four["mad"].client.request("GET", "/bucket/ams").status == 503

    with Load(old_sites.values()) as load:
        since = time.monotonic()
        assert four["fra"].command("apply", four.topology)["moved_bytes"] == 0
        four["fra"].command("apply", four.topology, "--yes")
        four["mad"].wait_for_log("listening on")
        time.sleep(2)
    load.check_served(old_sites, since, time.monotonic())
    four.wait_until_whole()
    eventually(lambda: four["mad"].command("status")["stripes_to_migrate"] == 0)
    four["mad"].command("heal")
    assert data_chunks(four) == before
    chunks = four["mad"].command("inspect", "bucket/ams")["segments"][0]["chunks"]
    assert {chunk["state"] for chunk in chunks if chunk["node"] == "mad"} == {"ok"}

    four["ams"].kill()
    four.store(four["mad"], "new", 100_000)
    four.read_all(four["mad"])
    load.check_history(four["lon"])

import shutil

from load import Load
from waiting import eventually


def data_chunks(cluster):
    places = []
    for key in cluster.objects:
        for segment in cluster["ams"].command("inspect", f"bucket/{key}")["segments"]:
            data = [chunk for chunk in segment["chunks"] if not chunk["parity"]]
            places += [(chunk["node"], chunk["file"], chunk["file_offset"]) for chunk in data]
    return places


def voters(site):
    return {one["name"] for one in site.command("status")["catalog"]["members"] if one["voter"]}


def test_a_fifth_node_joins_under_load_and_an_old_one_is_lost(four):
    four.fill()
    four["ams"].command("settle")
    before, old_sites = data_chunks(four), list(four.sites.values())
    four.use("four-sites", appended="mad")
    four.launch("mad").wait_for_log("hiercode apply")
    assert four["mad"].client.request("GET", "/bucket/ams").status == 503

    with Load(old_sites) as load:
        assert four["fra"].command("apply", four.topology)["moved_bytes"] == 0
        four["fra"].command("apply", four.topology, "--yes")
        four["mad"].wait_for_log("listening on")
        load.wait_until_served(old_sites)
    load.check_no_failure(old_sites)
    four.wait_until_whole()
    eventually(lambda: voters(four["mad"]) == set(four.sites))
    eventually(lambda: four["mad"].command("status")["stripes_to_migrate"] == 0)
    four["mad"].command("heal")
    assert data_chunks(four) == before
    chunks = four["mad"].command("inspect", "bucket/ams")["segments"][0]["chunks"]
    assert {chunk["state"] for chunk in chunks if chunk["node"] == "mad"} == {"ok"}

    four["ams"].kill()
    four.store(four["mad"], "new", 100_000)
    four.read_all(four["mad"])
    load.check_history(four["lon"])


def test_the_leaders_node_is_removed_under_load(four):
    four.fill()
    leaving = four.leader()
    staying = four.all_but(leaving)
    names = {site.name for site in staying}
    four.use("four-sites", removed=leaving.name)

    with Load(staying) as load:
        staying[0].command("apply", four.topology, "--yes")
        eventually(lambda: voters(staying[0]) == names)
        eventually(lambda: {n["name"] for n in staying[0].command("status")["nodes"]} == names)
        leaving.kill()
        shutil.rmtree(four.sites.pop(leaving.name).data)
        load.wait_until_served(staying)
    load.check_no_failure(staying)
    four.wait_until_whole()
    four.read_all(staying[2])
    load.check_history(staying[2])

    # Two are a majority only if the fourth no longer counts.
    staying[0].kill()
    four.store(staying[1], "new", 100_000)
    four.read(staying[2], "new")

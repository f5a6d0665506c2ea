import os
import shutil
from pathlib import Path

from playwright.sync_api import expect

SITES = ["ams", "fra", "lon", "par"]
MARKUP = "../<img src=x onerror=alert(1)></bdi><script>alert(2)</script> \"é'&amp;+%41?#(*)"
SECRET = "a-secret/for+this-suite-only"


def fill(server, homes, topology="four-sites.toml", key="file"):
    """Stores `key` at the first home and an object at each other one, folded together."""
    server.start(topology)
    server.request("PUT", "box")
    for home in homes:
        name = key if home == homes[0] else home
        server.request("PUT", f"box/{name}", os.urandom(600_000), home)
    server.command("settle")


def shoot(page, name):
    page.screenshot(path=Path(os.environ["SCREENSHOTS"]) / f"{name}.png", full_page=True)


def look_up(page, name):
    page.get_by_label("Bucket and key").fill(name)
    page.keyboard.press("Enter")


def tab_to(page, name):
    target = page.get_by_role("button", name=name).or_(page.get_by_role("textbox", name=name))
    expect(target).to_be_visible()
    for _ in range(80):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    raise AssertionError(f"the keyboard does not reach {name}")


def test_an_empty_store_is_healthy(page, server):
    server.start()
    page.goto(f"{server.url}/_hiercode")
    expect(page.locator("#verdict")).to_contain_text("Healthy")
    expect(page.locator("#figures")).to_contain_text("1.67× planned")
    expect(page.locator("#graph .name")).to_have_text(SITES)
    look_up(page, "box")
    expect(page.locator("#object-level")).to_contain_text("Give a bucket and a key")
    look_up(page, "box/absent")
    expect(page.locator("#object-level")).to_contain_text("no bucket")
    shoot(page, "empty")

    server.stop()
    expect(page.locator("#trouble")).to_contain_text("does not answer")
    server.start()
    expect(page.locator("#trouble")).to_be_empty()


def test_the_keyboard_fails_drives_and_the_level_follows(page, server):
    fill(server, SITES)
    page.goto(f"{server.url}/_hiercode/")
    level = page.locator("#object-level")
    tab_to(page, "Bucket and key")
    page.keyboard.type("box/file\n")
    expect(level).to_contain_text("level 0")
    expect(page.locator("#object-segments .chip")).to_have_count(6 + 4 * 4)

    tab_to(page, "ams:3 ok")
    page.keyboard.press("Space")
    expect(page.get_by_role("button", name="ams:3 failed")).to_be_focused()
    expect(page.get_by_role("button", name="ams:3 failed")).to_have_text("3 ✕")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="ams:3 ok")).to_be_focused()

    server.request("GET", "box/file")
    tab_to(page, "Fail all of ams")
    page.keyboard.press("Enter")
    expect(level).to_contain_text("level 1")
    expect(page.locator("#graph")).to_contain_text("0/10 up")
    server.request("GET", "box/file")
    expect(page.locator("#reads tbody tr")).to_have_text(["level 01", "level 11"])
    expect(page.locator("#links")).to_contain_text("fra → ams")
    shoot(page, "site-failed")

    page.keyboard.press("Enter")
    expect(level).to_contain_text("level 0")
    expect(page.locator("#verdict")).to_contain_text("Healthy")


def test_markup_in_a_key_stays_text(page, server):
    fill(server, SITES, key=MARKUP)
    page.goto(f"{server.url}/_hiercode/")
    look_up(page, f"box/{MARKUP}")
    expect(page.locator("#object-level .key")).to_have_text(f"box/{MARKUP}")

    page.get_by_role("button", name="Fail all of ams").click()
    page.get_by_role("button", name="Fail all of fra").click()
    expect(page.locator("#verdict")).to_contain_text("Data unreadable")
    expect(page.locator("#advice li")).to_have_text([f"box/{MARKUP}", "box/fra"])
    expect(page.locator("#object-level")).to_contain_text("Lost")
    shoot(page, "lost")

    look_up(page, f"box/absent{MARKUP}")
    expect(page.locator("#object-level")).to_contain_text("<img src=x")
    expect(page.locator("body img, body script")).to_have_count(0)


def test_healing_is_shown_on_a_graph_with_cycles(page, server):
    fill(server, ["v2"], "twelve-nodes.toml")
    shutil.rmtree(server.folder / "v2" / "3")
    shutil.rmtree(server.folder / "v7" / "0")
    server.command("replace", "v2:3")
    page.goto(f"{server.url}/_hiercode/")
    expect(page.locator("#healing")).to_contain_text("Being filled: v2:3")
    expect(page.get_by_role("button", name="v7:0 offline")).to_be_disabled()
    expect(page.locator("#advice")).to_contain_text("v7:0: the folder is missing")
    expect(page.locator("#figures")).to_contain_text("can still be stored")
    expect(page.locator("#graph-legend")).to_contain_text("share at level 3")
    expect(page.locator("#advice")).to_contain_text("Short of data: v1, v3")
    expect(page.locator("#graph .name").last).to_be_in_viewport()
    look_up(page, "box/file")
    expect(page.locator("#object-level")).to_contain_text("level 0")
    page.emulate_media(color_scheme="dark")
    shoot(page, "twelve-nodes-dark")

    server.command("replace", "v7:0")
    server.command("heal")
    expect(page.locator("#healing")).to_contain_text("rebuilt at")
    expect(page.locator("#verdict")).to_contain_text("Healthy")
    page.emulate_media(color_scheme="light")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.locator("html").evaluate("page => page.scrollWidth <= page.clientWidth")
    shoot(page, "phone")


def test_a_server_with_keys_shows_nothing_until_the_page_signs(page, server):
    fill(server, ["ams"], key=MARKUP)
    server.start(HIERCODE_ACCESS_KEY="admin", HIERCODE_SECRET_KEY=SECRET)
    sent = []
    page.on(
        "request", lambda request: sent.append([request.url, request.headers, request.post_data])
    )
    page.goto(f"{server.url}/_hiercode/")
    expect(page.get_by_label("Access key")).to_be_focused()
    page.keyboard.type("admin")
    tab_to(page, "Secret key")
    page.keyboard.type("wrong\n")
    expect(page.locator("#trouble")).to_contain_text("signature", ignore_case=True)
    expect(page.locator("main")).to_be_hidden()
    shoot(page, "sign-in")

    tab_to(page, "Secret key")
    page.keyboard.type(f"{SECRET}\n")
    expect(page.locator("#verdict")).to_contain_text("Healthy")
    look_up(page, f"box/{MARKUP}")
    page.get_by_role("button", name="Fail all of ams").click()
    expect(page.locator("#object-level")).to_contain_text("level 1")

    assert "this-suite-only" not in repr(sent)
    assert page.context.storage_state() == {"cookies": [], "origins": []}
    assert page.locator("html").evaluate("() => sessionStorage.length") == 0
    expect(page.locator("#secret-key")).to_have_value("")
    page.get_by_role("button", name="Forget the key").click()
    expect(page.get_by_label("Access key")).to_be_focused()
    assert "ams" not in page.content()

import pytest

pytestmark = pytest.mark.parametrize("server", ["open"], indirect=True)


def test_plain_curl(server, tree, tmp_path):
    large, copy = tree / "large", tmp_path / "copy"

    def curl(*arguments):
        return server.run("curl", "--fail", "--silent", "--show-error", *arguments)

    curl("-X", "PUT", f"{server.url}/files")
    for upload in [
        ["-T", large],
        ["-T", large, "-H", "transfer-encoding: chunked"],
        ["-X", "PUT", "--data-binary", f"@{large}"],
    ]:
        curl(*upload, f"{server.url}/files/large")
        curl("-o", copy, f"{server.url}/files/large")
        assert copy.read_bytes() == large.read_bytes()
        curl("-X", "DELETE", f"{server.url}/files/large")

    curl("-T", large, "-H", "x-hiercode-home: ams", f"{server.url}/files/")
    server.lose_node("ams")
    copy.write_bytes(large.read_bytes()[:12345])
    head = curl("-C", "-", "-D", "-", "-o", copy, f"{server.url}/files/large")
    assert "x-hiercode-level: 1" in head
    assert copy.read_bytes() == large.read_bytes()

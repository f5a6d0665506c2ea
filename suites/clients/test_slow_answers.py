"""The SDKs read a result, and an error, that follow a 200 and white space."""

import re
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from botocore.exceptions import ClientError

pytestmark = pytest.mark.parametrize("server", ["open"], indirect=True)


def copy_with_boto3(server):
    try:
        done = server.boto3().copy_object(Bucket="box", Key="copy", CopySource="box/file")
    except ClientError as error:
        return error.response["Error"]["Code"]
    return done["CopyObjectResult"]["ETag"]


def copy_with_javascript(server):
    return server.run_javascript("copyOnce", "box/file").strip()


def answers_begun(server):
    metrics = server.run("curl", "--fail", "--silent", f"{server.url}/_hiercode/metrics")
    return int(re.search(r'_count\{method="PUT",status="200"\} (\d+)', metrics)[1])


@pytest.mark.parametrize("copy", [copy_with_boto3, copy_with_javascript])
def test_a_copy_that_waits_for_the_catalog(server, copy):
    s3 = server.boto3()
    s3.create_bucket(Bucket="box")
    etag = s3.put_object(Bucket="box", Key="file", Body=b"hello")["ETag"]
    before = answers_begun(server)

    catalog = sqlite3.connect(server.folder / "data" / "catalog.db")
    with ThreadPoolExecutor() as pool:
        with closing(catalog):
            catalog.execute("BEGIN IMMEDIATE")
            assert copy(server) == "ServiceUnavailable"
            assert answers_begun(server) == before + 1
            second = pool.submit(copy, server)
            while answers_begun(server) == before + 1 and not second.done():
                time.sleep(0.1)
        assert second.result() == etag

import base64
import io
import random
import zlib

import botocore
import pytest
from boto3.s3.transfer import TransferConfig
from botocore.exceptions import ClientError

DATA = random.Random(3).randbytes((11 << 20) + 7)
IN_PARTS = TransferConfig(multipart_threshold=5 << 20, multipart_chunksize=5 << 20)


@pytest.fixture
def s3(server):
    client = server.boto3()
    client.create_bucket(Bucket="box", CreateBucketConfiguration={"LocationConstraint": "ams"})
    return client


def read(s3, key, **options):
    """Botocore checks the bytes against the checksum that comes with them."""
    return s3.get_object(Bucket="box", Key=key, **options)["Body"].read()


def test_objects(server, s3):
    assert s3.get_bucket_location(Bucket="box")["LocationConstraint"] == "ams"
    s3.put_object(Bucket="box", Key="empty", Body=io.BytesIO())
    s3.put_object(Bucket="box", Key="file", Body=DATA, Metadata={"a": "1"}, Tagging="b=2")
    head = s3.head_object(Bucket="box", Key="file")
    assert (head["Metadata"], head.get("ContentEncoding")) == ({"a": "1"}, None)
    tags = s3.get_object_tagging(Bucket="box", Key="file")["TagSet"]
    assert tags == [{"Key": "b", "Value": "2"}]
    with pytest.raises(ClientError, match="PreconditionFailed"):
        s3.put_object(Bucket="box", Key="file", Body=b"", IfNoneMatch="*")
    with pytest.raises(ClientError, match="304"):
        read(s3, "file", IfNoneMatch=head["ETag"])
    with pytest.raises(ClientError, match="NotImplemented"):
        s3.put_object(Bucket="box", Key="file", Body=DATA, ServerSideEncryption="AES256")
    with pytest.raises(s3.exceptions.NoSuchKey):
        read(s3, "missing")

    server.lose_node("ams")
    assert read(s3, "file") == DATA
    assert read(s3, "file", Range="bytes=5-9") == DATA[5:10]


def test_every_checksum_that_the_sdk_can_compute(s3):
    algorithms = s3.meta.service_model.shape_for("ChecksumAlgorithm").enum
    for algorithm in set(algorithms) - {"MD5"}:
        body = DATA[:100_000]
        put = s3.put_object(Bucket="box", Key="f", Body=body, ChecksumAlgorithm=algorithm)
        head = s3.head_object(Bucket="box", Key="f", ChecksumMode="ENABLED")
        assert head[f"Checksum{algorithm}"] == put[f"Checksum{algorithm}"]
        assert read(s3, "f") == body


def test_multipart(server, s3):
    crc = base64.b64encode(zlib.crc32(DATA).to_bytes(4, "big")).decode()
    uploads = {
        "default": {},
        "composite": {"ChecksumAlgorithm": "SHA256"},
        "crc64": {"ChecksumAlgorithm": "CRC64NVME"},
        "whole": {"ChecksumCRC32": crc},
    }
    for key, options in uploads.items():
        s3.upload_fileobj(io.BytesIO(DATA), "box", key, options, Config=IN_PARTS)
    s3.copy({"Bucket": "box", "Key": "default"}, "box", "copy", Config=IN_PARTS)

    wanted = ["Checksum", "ObjectParts", "ObjectSize"]
    whole = s3.get_object_attributes(Bucket="box", Key="whole", ObjectAttributes=wanted)
    assert whole["Checksum"] == {"ChecksumCRC32": crc, "ChecksumType": "FULL_OBJECT"}
    assert (whole["ObjectParts"]["TotalPartsCount"], whole["ObjectSize"]) == (
        3,
        len(DATA),
    )

    server.lose_node("ams")
    for key in [*uploads, "copy"]:
        assert read(s3, key) == DATA
        assert read(s3, key, PartNumber=3) == DATA[10 << 20 :]


def test_listings_and_batch_delete(s3):
    keys = sorted(["a b/1", "a+b/1", "a+b/2", "a%2Fb", "a//b", "../up", "é", "x\ny", "<&>"])
    for key in keys:
        s3.put_object(Bucket="box", Key=key, Body=key.encode())
    for listing, entries in [
        ("list_objects", "Contents"),
        ("list_objects_v2", "Contents"),
        ("list_object_versions", "Versions"),
    ]:
        paginator = s3.get_paginator(listing)
        question = {"Bucket": "box", "PaginationConfig": {"PageSize": 2}}
        assert list(paginator.paginate(**question).search(f"{entries}[].Key")) == keys
        pages = paginator.paginate(Delimiter="/", **question)
        folders = filter(None, pages.search("CommonPrefixes[].Prefix"))
        assert list(folders) == ["../", "a b/", "a+b/", "a/"]

    s3.delete_objects(Bucket="box", Delete={"Objects": [{"Key": key} for key in keys]})
    s3.delete_bucket(Bucket="box")


def test_presigned_urls(server, s3):
    trust = ["--cacert", server.certificate] if server.mode == "https" else []
    signer = server.boto3(signature_version="s3v4")

    def curl(operation, *arguments):
        url = signer.generate_presigned_url(operation, {"Bucket": "box", "Key": "a b+é"})
        return server.run("curl", "--fail", "--silent", *trust, *arguments, url)

    curl("put_object", "-X", "PUT", "--data-binary", "hello")
    assert curl("get_object") == "hello"


@pytest.mark.parametrize("server", ["open"], indirect=True)
def test_an_open_server_needs_no_credentials(server, s3):
    anonymous = server.boto3(signature_version=botocore.UNSIGNED)
    anonymous.put_object(Bucket="box", Key="file", Body=b"hello")
    assert read(anonymous, "file") == b"hello"

"""No field in the newest model of the S3 API is accepted and ignored."""

import re

import pytest
from botocore import xform_name
from botocore.exceptions import ClientError

# Any text means something in these, or else HTTP says to ignore it.
FREE_TEXT = re.compile(
    r"cache-control|content-(disposition|encoding|language|length|type)|expires|range"
    r"|x-amz-(meta-|tagging|website-redirect-location)|.*if-(none-match|(un)?modified-since)"
    r"|response-.*|prefix|delimiter|(key-|upload-id-)?marker|start-after|continuation-token"
    r"|bucket-region"
)
ON_BUCKET = [
    "HeadBucket",
    "GetBucketLocation",
    "GetBucketOwnershipControls",
    "GetBucketVersioning",
    "ListObjects",
    "ListObjectsV2",
    "ListObjectVersions",
    "ListMultipartUploads",
]
ON_OBJECT = ["PutObject", "GetObject", "HeadObject", "GetObjectTagging", "DeleteObjectTagging"]


def calls(s3):
    """Every operation, with arguments that make it succeed in this order."""
    bucket, file = {"Bucket": "box"}, {"Bucket": "box", "Key": "file"}
    source = {"CopySource": "box/file"}
    yield "CreateBucket", bucket
    yield "ListBuckets", {}
    yield from ((name, bucket) for name in ON_BUCKET)
    yield from ((name, file) for name in ON_OBJECT)
    yield "PutObjectTagging", file | {"Tagging": {"TagSet": []}}
    yield "CopyObject", bucket | source | {"Key": "copy"}
    yield "CreateMultipartUpload", file
    yield (
        "AbortMultipartUpload",
        file | {"UploadId": s3.create_multipart_upload(**file)["UploadId"]},
    )
    upload = file | {"UploadId": s3.create_multipart_upload(**file)["UploadId"]}
    yield "UploadPart", upload | {"PartNumber": 1}
    yield "UploadPartCopy", upload | source | {"PartNumber": 1}
    yield "ListParts", upload
    part = {"PartNumber": 1, "ETag": s3.list_parts(**upload)["Parts"][0]["ETag"]}
    yield "CompleteMultipartUpload", upload | {"MultipartUpload": {"Parts": [part]}}
    yield "GetObjectAttributes", file | {"ObjectAttributes": ["ObjectParts"]}
    yield "DeleteObject", file
    yield "DeleteObjects", bucket | {"Delete": {"Objects": [{"Key": "copy"}]}}
    yield "DeleteBucket", bucket


def accepts_nonsense(s3, operation, arguments, field):
    def spoil(request, **_):
        if field["location"] == "header":
            del request.headers[field["name"]]
            request.headers[field["name"]] = "nonsense"
        else:
            request.url += f"{'&' if '?' in request.url else '?'}{field['name']}=nonsense"

    s3.meta.events.register("before-sign.s3", spoil)
    try:
        getattr(s3, xform_name(operation))(**arguments)
    except ClientError:
        return False
    finally:
        s3.meta.events.unregister("before-sign.s3", spoil)
    return True


@pytest.mark.parametrize("server", ["http"], indirect=True)
def test_nonsense_is_refused_in_every_header_and_parameter(server):
    s3 = server.boto3()
    for operation, arguments in calls(s3):
        members = s3.meta.service_model.operation_model(operation).input_shape.members
        for field in (member.serialization for member in members.values()):
            in_head = field.get("location") in ("header", "querystring")
            if in_head and not FREE_TEXT.fullmatch(field["name"].lower()):
                assert not accepts_nonsense(s3, operation, arguments, field), (operation, field)
        getattr(s3, xform_name(operation))(**arguments)

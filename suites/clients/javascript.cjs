// The AWS SDK for JavaScript at its defaults, which put the bucket in the host name.
// Usage: node javascript.cjs STEP [ARGUMENT]

const assert = require("node:assert/strict");
const { createHash } = require("node:crypto");
const dns = require("node:dns");
const { createReadStream, readFileSync } = require("node:fs");
const { S3, GetObjectCommand, PutObjectCommand } = require("@aws-sdk/client-s3");
const { Upload } = require("@aws-sdk/lib-storage");
const { getSignedUrl } = require("@aws-sdk/s3-request-presigner");

// Desktops resolve the names under localhost, but a bare Debian does not.
const lookup = dns.lookup;
dns.lookup = (name, ...rest) => {
  assert.match(name, /(^|\.)localhost$/);
  lookup("127.0.0.1", ...rest);
};

const Bucket = "box";
// Read as a path, the first of these would name the other bucket.
const KEYS = ["other/file", "_hiercode/health", "a b+é", "<&>"];
const s3 = new S3();

async function read(Key, options = {}) {
  const { Body } = await s3.getObject({ Bucket, Key, ...options });
  return Buffer.from(await Body.transformToByteArray());
}

async function list(Bucket) {
  const { Contents = [] } = await s3.listObjectsV2({ Bucket });
  return Contents.map((object) => object.Key);
}

const steps = {
  async write(file) {
    await assert.rejects(s3.headBucket({ Bucket }), { name: "NotFound" });
    await assert.rejects(list(Bucket), { name: "NoSuchBucket" });
    await s3.createBucket({ Bucket });
    await s3.createBucket({ Bucket: "other" });
    for (const Key of KEYS) {
      await s3.putObject({ Bucket, Key, Body: Key });
    }
    assert.deepEqual(await list(Bucket), [...KEYS].sort());
    assert.deepEqual(await list("other"), []);

    const ChecksumSHA256 = createHash("sha256").update("hello").digest("base64");
    await s3.putObject({ Bucket, Key: "hashed", Body: "hello", ChecksumSHA256 });
    await s3.putObject({ Bucket, Key: "streamed", Body: createReadStream(file) });
    const params = { Bucket, Key: "parts", Body: createReadStream(file) };
    const { Location } = await new Upload({ client: s3, params }).done();
    assert.equal(Location, `${process.env.AWS_ENDPOINT_URL.replace("//", "//box.")}/parts`);
    await s3.copyObject({ Bucket, Key: "copy", CopySource: "box/parts" });

    const link = (Command) => getSignedUrl(s3, new Command({ Bucket, Key: "linked" }));
    await fetch(await link(PutObjectCommand), { method: "PUT", body: "hello" });
    assert.equal(await (await fetch(await link(GetObjectCommand))).text(), "hello");
  },

  async readAndDelete(file) {
    const data = readFileSync(file);
    for (const key of ["streamed", "parts", "copy"]) {
      assert(data.equals(await read(key)), key);
    }
    assert(data.subarray(0, 5 << 20).equals(await read("parts", { PartNumber: 1 })));
    for (const key of KEYS) {
      assert.equal(String(await read(key)), key);
    }
    await assert.rejects(read("missing"), { name: "NoSuchKey", RequestId: /./ });

    const Objects = (await list(Bucket)).map((Key) => ({ Key }));
    await s3.deleteObjects({ Bucket, Delete: { Objects } });
    await s3.deleteBucket({ Bucket });
    const { Buckets } = await s3.listBuckets({});
    assert.deepEqual(Buckets.map((bucket) => bucket.Name), ["other"]);
  },

  // Prints the copy's ETag, or the error's code. A retry would hide the error.
  async copyOnce(CopySource) {
    const copying = new S3({ maxAttempts: 1 }).copyObject({ Bucket, Key: "copy", CopySource });
    console.log(await copying.then((done) => done.CopyObjectResult.ETag, (error) => error.name));
  },
};

steps[process.argv[2]](process.argv[3]);

import { createReadStream, writeFileSync } from "node:fs";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import * as s3 from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import ObsClient from "esdk-obs-nodejs";
import { beforeAll, describe, expect, test } from "vitest";
import {
  crc32Of,
  hash,
  MiB,
  multipartEtag,
  randomBytes,
  split,
  summary,
} from "../support/bytes.ts";
import { KEY } from "../support/keys.ts";
import { useGateway } from "./gateway.ts";

const gateway = useGateway();
const DATA = randomBytes(23 * MiB + 5);
const FILE = gateway.folder.at("data");
const Bucket = "uploads";
const ODD = "报告/a b+c%20(1)~!*'&=@.txt";

beforeAll(() => writeFileSync(FILE, DATA));

/** Takes every host name to loopback. */
const loopback = () =>
  new http.Agent({
    lookup: (_, options, done) =>
      options.all ? done(null, [{ address: "127.0.0.1", family: 4 }]) : done(null, "127.0.0.1", 4),
  });

describe.each([
  ["OBS", "obs.localhost"],
  ["AWS", "127.0.0.1"],
])("esdk-obs-nodejs, signing as %s at %s", (scheme, host) => {
  const schemes = new Set();
  let client;
  let partsSent = 0;
  beforeAll(async () => {
    const http_agent = loopback();
    const { addRequest } = http_agent;
    http_agent.addRequest = (request, ...rest) => {
      schemes.add(request.getHeader("Authorization")?.split(" ")[0]);
      if (request.path.includes("partNumber")) partsSent++;
      addRequest.call(http_agent, request, ...rest);
    };
    client = new ObsClient({
      access_key_id: KEY.id,
      secret_access_key: KEY.secret,
      server: gateway.origin.replace("127.0.0.1", host),
      http_agent,
    });
    await sleep(100);
  });

  test("uploadFile resumes from its checkpoint", async () => {
    const options = {
      Bucket,
      Key: `${scheme}/${ODD}`,
      UploadFile: FILE,
      PartSize: MiB,
      TaskNum: 3,
      EnableCheckpoint: true,
      CheckpointFile: gateway.folder.at(scheme),
    };
    let hook;
    const ResumeCallback = (given) => {
      hook = given;
    };
    const ProgressCallback = () => partsSent >= 10 && hook.cancel();
    await expect(
      client.uploadFile({ ...options, ResumeCallback, ProgressCallback }),
    ).rejects.toMatch(/suspened/);
    await gateway.expectFile(options.Key, null);

    partsSent = 0;
    const { CommonMsg, InterfaceResult } = await client.uploadFile(options);
    expect([CommonMsg.Status, InterfaceResult.ETag]).toEqual([
      200,
      multipartEtag(split(DATA, MiB)),
    ]);
    expect(partsSent).toBe(24 - 9);
    await gateway.expectFile(options.Key, DATA);
    expect([...schemes].filter(Boolean)).toEqual([scheme]);
    await gateway.expectNothingStaged();
  });

  test("copyObject keeps or replaces metadata", async () => {
    const [source, Key] = [`${scheme}-source/${ODD}`, `${scheme}-copy`];
    await client.putObject({ Bucket, Key: source, Body: "abc", Metadata: { color: "Red" } });
    for (const [MetadataDirective, color] of [
      ["COPY", "Red"],
      ["REPLACE", "Blue"],
    ]) {
      const input = {
        CopySource: `${Bucket}/${source}`,
        MetadataDirective,
        Metadata: { color: "Blue" },
      };
      const { InterfaceResult } = await client.copyObject({ Bucket, Key, ...input });
      expect(InterfaceResult.ETag).toBe(`"${hash("md5", "abc")}"`);
      const stored = await client.getObjectMetadata({ Bucket, Key });
      expect(stored.InterfaceResult.Metadata).toEqual({ color });
      await gateway.expectFile(Key, "abc");
    }
  });

  test("streams, copies, lists, signs URLs, reports errors and deletes", async () => {
    const Key = `${scheme}/stream`;
    const ok = async (method, input) => {
      const { CommonMsg, InterfaceResult } = await client[method]({ Bucket, ...input });
      expect(CommonMsg.Status, `${method}: ${CommonMsg.Message}`).toBeLessThan(300);
      return InterfaceResult;
    };
    await ok("putObject", { Key, Body: createReadStream(FILE), Metadata: { color: "Red" } });
    expect((await ok("getObjectMetadata", { Key })).Metadata).toEqual({ color: "Red" });
    const copy = { Key: `${Key}-copy` };
    copy.UploadId = (await ok("initiateMultipartUpload", copy)).UploadId;
    const { ETag } = await ok("copyPart", {
      ...copy,
      PartNumber: 1,
      CopySource: `${Bucket}/${Key}`,
      CopySourceRange: "bytes=1-3",
    });
    expect((await ok("listParts", copy)).Parts).toMatchObject([{ ETag, Size: "3" }]);
    expect((await ok("listMultipartUploads", {})).Uploads).toMatchObject([copy]);
    await ok("completeMultipartUpload", { ...copy, Parts: [{ PartNumber: 1, ETag }] });
    await gateway.expectFile(copy.Key, DATA.subarray(1, 4));
    expect((await ok("listObjects", { Prefix: Key })).Contents.map((object) => object.Key)).toEqual(
      [Key, copy.Key],
    );
    expect((await ok("getBucketLocation")).Location ?? "").toBe(
      scheme === "OBS" ? "us-east-1" : "",
    );

    const { SignedUrl } = client.createSignedUrlSync({ Method: "GET", Bucket, Key });
    const response = await new Promise((done) => http.get(SignedUrl, { agent: loopback() }, done));
    expect(summary(Buffer.concat(await response.toArray()))).toBe(summary(DATA));
    await ok("deleteObjects", { Objects: [{ Key }, { Key: copy.Key }] });
    expect((await client.getObject({ Bucket, Key })).CommonMsg).toMatchObject({
      Status: 404,
      Code: "NoSuchKey",
      RequestId: expect.stringMatching(/./),
    });
  });
});

test("both SDKs work at a plain host name with the settings in docs/s3.md", async () => {
  const endpoint = gateway.origin.replace("127.0.0.1", "localhost");
  const credentials = { accessKeyId: KEY.id, secretAccessKey: KEY.secret };
  const aws = new s3.S3Client({ endpoint, region: "us-east-1", forcePathStyle: true, credentials });
  await aws.send(new s3.PutObjectCommand({ Bucket, Key: "by-aws", Body: "aws" }));
  const obs = new ObsClient({
    server: endpoint,
    access_key_id: KEY.id,
    secret_access_key: KEY.secret,
    path_style: true,
  });
  await sleep(100);
  await obs.putObject({ Bucket, Key: "by-obs", Body: "obs" });
  await gateway.expectFile("by-aws", "aws");
  await gateway.expectFile("by-obs", "obs");
});

describe.each(["127.0.0.1", "obs.localhost"])("@aws-sdk/client-s3 at %s", (host) => {
  const connect = (secretAccessKey = KEY.secret) =>
    new s3.S3Client({
      region: "us-east-1",
      endpoint: gateway.origin.replace("127.0.0.1", host),
      credentials: { accessKeyId: KEY.id, secretAccessKey },
      requestHandler: { httpAgent: loopback() },
    });

  test("lib-storage uploads on its default settings", async () => {
    const [client, Key] = [connect(), `${host}/${ODD}`];
    const { ETag } = await new Upload({
      client,
      params: { Bucket, Key, Body: createReadStream(FILE), Metadata: { a: "b  c" } },
    }).done();
    expect(ETag).toBe(multipartEtag(split(DATA, 5 * MiB)));
    const object = await client.send(new s3.GetObjectCommand({ Bucket, Key }));
    expect([
      object.ETag,
      object.Metadata,
      summary(await object.Body.transformToByteArray()),
    ]).toEqual([ETag, { a: "b  c" }, summary(DATA)]);
    expect(
      (await client.send(new s3.ListObjectsV2Command({ Bucket, Prefix: `${host}/报告/a b` })))
        .Contents,
    ).toMatchObject([{ Key, ETag, Size: DATA.length }]);
    await client.send(new s3.DeleteObjectsCommand({ Bucket, Delete: { Objects: [{ Key }] } }));
    await gateway.expectFile(Key, null);
    await gateway.expectNothingStaged();
  });

  test.each([undefined, "CRC32C", "CRC64NVME", "SHA1", "SHA256"])(
    "a stream goes as aws-chunked with the checksum %s",
    async (ChecksumAlgorithm) => {
      const [Key, ContentLength] = [`${host}/${ChecksumAlgorithm}`, 2 * MiB];
      const Body = createReadStream(FILE, { end: ContentLength - 1 });
      const reply = await connect().send(
        new s3.PutObjectCommand({ Bucket, Key, Body, ContentLength, ChecksumAlgorithm }),
      );
      expect(reply).toHaveProperty(`Checksum${ChecksumAlgorithm ?? "CRC32"}`);
      await gateway.expectFile(Key, DATA.subarray(0, ContentLength));
    },
  );

  test("checksums come back, and the SDK verifies a download with them", async () => {
    const [client, Key, Body] = [connect(), `${host}/summed`, DATA.subarray(0, 6 * MiB)];
    const get = async (input) => {
      const object = await client.send(new s3.GetObjectCommand({ Bucket, Key, ...input }));
      await object.Body.transformToByteArray();
      return object;
    };
    const whole = { ChecksumCRC32: crc32Of(Body), ChecksumType: "FULL_OBJECT" };
    const params = { Bucket, Key: `${Key}-parts`, Body, ChecksumAlgorithm: "CRC32" };
    expect(await new Upload({ client, params }).done()).toMatchObject({
      ChecksumCRC32: expect.stringMatching(/-2$/),
      ChecksumType: "COMPOSITE",
    });
    expect(await client.send(new s3.PutObjectCommand({ Bucket, Key, Body }))).toMatchObject(whole);
    expect(await get({ ChecksumMode: "ENABLED" })).toMatchObject(whole);
    expect(
      (await get({ ChecksumMode: "ENABLED", Range: "bytes=1-2" })).ChecksumCRC32,
    ).toBeUndefined();
    const copy = new s3.CopyObjectCommand({
      Bucket,
      Key: `${Key}-copy`,
      CopySource: `${Bucket}/${Key}`,
    });
    expect((await client.send(copy)).CopyObjectResult).toMatchObject(whole);
    expect((await client.send(new s3.GetObjectTaggingCommand({ Bucket, Key }))).TagSet).toEqual([]);
  });

  test.each([
    [{ Metadata: { name: "é" } }, /x-amz-meta-name has a non-ASCII/],
    [{ ContentDisposition: "inline; filename=é" }, /content-disposition has a non-ASCII/],
    [{ Key: "./a" }, /"\." or "\.\." segment/],
  ])("a signature that fails over %j says so", async (input, message) => {
    const put = new s3.PutObjectCommand({ Bucket, Key: "odd", Body: Buffer.from("a"), ...input });
    await expect(connect().send(put)).rejects.toThrow(message);
  });

  test("a wrong secret is refused", async () => {
    await expect(connect("wrong").send(new s3.ListBucketsCommand())).rejects.toMatchObject({
      name: "SignatureDoesNotMatch",
    });
  });

  test("signed URLs put and get, until they expire", async () => {
    const Key = `${host}/signed ${ODD}`;
    const sign = (Command, input, options) =>
      getSignedUrl(connect(), new Command({ Bucket, Key, ...input }), options);
    const call = (url, method, body) =>
      new Promise((done) => http.request(url, { method, agent: loopback() }, done).end(body));
    expect(
      (await call(await sign(s3.PutObjectCommand, { Metadata: { a: "b" } }), "PUT", "abc"))
        .statusCode,
    ).toBe(200);
    const url = await sign(s3.GetObjectCommand, { ResponseContentDisposition: "attachment" });
    const response = await call(url);
    expect([(await response.toArray()).join(""), response.headers]).toMatchObject([
      "abc",
      { "content-disposition": "attachment", "x-amz-meta-a": "b", "content-length": "3" },
    ]);
    expect((await call(url, "DELETE")).statusCode).toBe(403);
    expect(
      (
        await call(
          await sign(
            s3.GetObjectCommand,
            {},
            { signingDate: new Date(Date.now() - 20_000), expiresIn: 10 },
          ),
        )
      ).statusCode,
    ).toBe(403);
  });
});

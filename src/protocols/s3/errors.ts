import type { Reason } from "../../common/errors.ts";
import { type Failure, HttpError } from "../../http/failure.ts";
import type { Call } from "../../http/protocol.ts";
import { element, type Xml } from "./xml.ts";

const STATUS = {
  AuthorizationHeaderMalformed: 400,
  BadDigest: 400,
  EntityTooLarge: 400,
  EntityTooSmall: 400,
  IncompleteBody: 400,
  InvalidArgument: 400,
  InvalidDigest: 400,
  InvalidPart: 400,
  InvalidPartOrder: 400,
  InvalidRequest: 400,
  InvalidURI: 400,
  MalformedXML: 400,
  MetadataTooLarge: 400,
  RequestTimeout: 400,
  XAmzContentSHA256Mismatch: 400,
  AccessDenied: 403,
  InvalidAccessKeyId: 403,
  RequestTimeTooSkewed: 403,
  SignatureDoesNotMatch: 403,
  NoSuchBucket: 404,
  NoSuchKey: 404,
  NoSuchUpload: 404,
  PreconditionFailed: 412,
  InvalidRange: 416,
  InternalError: 500,
  NotImplemented: 501,
  ServiceUnavailable: 503,
} as const;

type Code = keyof typeof STATUS;

const CODE_FOR_REASON: Partial<Record<Reason, Code>> = {
  malformed: "InvalidArgument",
  "bad-key": "InvalidArgument",
  "metadata-too-large": "MetadataTooLarge",
  forbidden: "AccessDenied",
  "no-such-bucket": "NoSuchBucket",
  "no-such-upload": "NoSuchUpload",
  closed: "NoSuchUpload",
  lost: "NoSuchUpload",
  overrun: "IncompleteBody",
  "too-large": "EntityTooLarge",
  changed: "InvalidPart",
  exists: "PreconditionFailed",
  "body-cut": "IncompleteBody",
  "body-idle": "RequestTimeout",
  unavailable: "ServiceUnavailable",
};
const CODE_FOR_STATUS: Record<number, Code> = { 412: "PreconditionFailed", 416: "InvalidRange" };

interface Described {
  code: Code;
  status: number;
  message: string;
}

export function obsError(code: Code, message: string): HttpError {
  return new HttpError(STATUS[code], message, { code });
}

export function notImplemented(what: string): HttpError {
  return obsError("NotImplemented", `This gateway does not implement ${what}.`);
}

export function describeFailure(failure: Failure): Described {
  const { reason, status, message } = failure;
  const code =
    (failure.code as Code | undefined) ??
    (reason && CODE_FOR_REASON[reason]) ??
    CODE_FOR_STATUS[status] ??
    "InternalError";
  return { code, status: STATUS[code], message };
}

export function errorXml(
  { code, message }: Described,
  { requestId, url }: Pick<Call, "requestId" | "url">,
): Xml {
  return element("Error", { Code: code, Message: message, RequestId: requestId, HostId: url.host });
}

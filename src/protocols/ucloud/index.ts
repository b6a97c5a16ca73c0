// UCloud chunked upload. See `docs/ucloud.md`.

import { noSuchCall, type Protocol } from "../../http/protocol.ts";
import { abortUpload, describeUpload, finishUpload, uploadChunk } from "./chunks.ts";
import { createUpload } from "./create.ts";
import { ENDPOINT } from "./session.ts";

export const ucloud: Protocol = {
  routes: [
    ["post", "/api/files/upload", createUpload],
    ["post", ENDPOINT, uploadChunk],
    ["post", `${ENDPOINT}/finish`, finishUpload],
    ["get", ENDPOINT, describeUpload],
    ["delete", ENDPOINT, abortUpload],
    ["all", "/api/*", noSuchCall("POST /api/files/upload")],
    ["all", "/ucloud/*", noSuchCall(`POST ${ENDPOINT}`)],
  ],
  renderError({ reason, status, message }): Response {
    return Response.json(
      { why: message, errorCode: null },
      { status: reason === "wrong-offset" ? 400 : status },
    );
  },
};

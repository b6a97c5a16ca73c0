// Perkeep's blob protocol. See `docs/perkeep.md`.

import { noSuchCall, type Protocol } from "../../http/protocol.ts";
import { discover } from "./discovery.ts";
import { enumerateBlobs, getBlob, removeBlobs, statBlobs } from "./queries.ts";
import { putBlob, uploadBlobs } from "./upload.ts";

const ROOT = "/bs/:bucket";

export const perkeep: Protocol = {
  routes: [
    ["get", "/", discover],
    ["get", ROOT, discover],
    ["get", `${ROOT}/camli/stat`, statBlobs],
    ["post", `${ROOT}/camli/stat`, statBlobs],
    ["post", `${ROOT}/camli/upload`, uploadBlobs],
    ["get", `${ROOT}/camli/enumerate-blobs`, enumerateBlobs],
    ["post", `${ROOT}/camli/remove`, removeBlobs],
    ["put", `${ROOT}/camli/:ref`, putBlob],
    ["get", `${ROOT}/camli/:ref`, getBlob],
    ["head", `${ROOT}/camli/:ref`, getBlob],
    ["all", "/bs/*", noSuchCall("a call below /bs/<bucket>/camli/")],
  ],
  renderError({ status, message, headers }): Response {
    const challenge = status === 401 && { "WWW-Authenticate": 'Basic realm="chunkgate"' };
    return Response.json({ errorText: message }, { status, headers: { ...headers, ...challenge } });
  },
};

// CDNetworks WCS block upload. See `docs/wcs.md`.

import { noSuchCall, type Protocol } from "../../http/protocol.ts";
import { makeBlock, putChunk } from "./blocks.ts";
import { statusOf } from "./errors.ts";
import { uploadForm } from "./form-upload.ts";
import { makeFile } from "./make-file.ts";

export const wcs: Protocol = {
  routes: [
    ["post", "/mkblk/:size/:order", makeBlock],
    ["post", "/bput/:ctx/:offset", putChunk],
    ["post", "/mkfile/*", makeFile],
    ["post", "/file/upload", uploadForm],
    ["all", "/mkblk/*", noSuchCall("POST /mkblk/<blockSize>/<blockOrder>")],
    ["all", "/bput/*", noSuchCall("POST /bput/<ctx>/<offset>")],
    ["all", "/mkfile/*", noSuchCall("POST /mkfile/<fileSize>")],
    ["all", "/file/*", noSuchCall("POST /file/upload")],
  ],
  renderFailure(failure) {
    const status = statusOf(failure);
    return Response.json({ code: String(status), message: failure.message }, { status });
  },
};

import { fingerprint } from "../../../bytes/digest.ts";
import type { Env } from "../../../config/env.ts";
import { locate } from "../../../storage/buckets.ts";
import { isMultipartGone, isPartGone } from "../../../storage/errors.ts";
import { newStamp, writeOptions } from "../../../storage/metadata.ts";
import type { Destination } from "../../types.ts";
import type { Multipart, OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { dropMultipart } from "../transactions/lifecycle.ts";

/** Keeps an upload supplied with an R2 multipart upload for its current destination. */
export class Multiparts {
  readonly #env: Env;
  readonly #store: Store;
  #creating: Promise<void> | undefined;

  constructor(env: Env, store: Store) {
    this.#env = env;
    this.#store = store;
  }

  /** The open upload's multipart upload, if it was made for where the file is now going. */
  static current(upload: OpenUpload | undefined): Multipart | undefined {
    const wanted = upload && wantedBy(upload);
    return wanted && upload.multipart?.createdFor === wanted.name ? upload.multipart : undefined;
  }

  /** Gives nothing if the upload ended or changed its destination meanwhile. */
  async ensure(): Promise<Multipart | undefined> {
    if (!Multiparts.current(this.#store.upload)) {
      this.#creating ??= this.#create().finally(() => {
        this.#creating = undefined;
      });
      await this.#creating;
    }
    return Multiparts.current(this.#store.upload);
  }

  /** Runs `work` on the multipart upload. If R2 has lost that or a part of it, it is mended. */
  async use<T>(work: (multipart: Multipart) => Promise<T>): Promise<T | undefined> {
    const store = this.#store;
    const multipart = await this.ensure();
    try {
      return multipart && (await work(multipart));
    } catch (error) {
      if (!isMultipartGone(error) && !isPartGone(error)) throw error;
      store.update((upload) => {
        if (!upload.multipart || upload.multipart.id !== multipart?.id) return;
        if (isMultipartGone(error) || upload.multipart.hasMissedPart)
          return dropMultipart(store, upload);
        // R2 does not say which part, so all that can be are packed again.
        upload.multipart.hasMissedPart = true;
        store.cells.forgetRebuildable();
      });
      return undefined;
    }
  }

  async #create(): Promise<void> {
    const store = this.#store;
    const before = store.upload;
    const wanted = before && wantedBy(before);
    if (!wanted) return;
    const { destination, etag, name } = wanted;
    const { bucket, key } = destination;
    const { r2, path } = locate(this.#env, destination);
    const stamp = newStamp(destination.lineage ?? before.id);
    const created = await r2.createMultipartUpload(path, writeOptions(destination, stamp, etag));
    const multipart = {
      bucket,
      key,
      id: created.uploadId,
      stamp,
      createdFor: name,
      hasMissedPart: false,
    };

    const after = store.upload;
    if (after?.id !== before.id || wantedBy(after)?.name !== name) {
      return store.cleanup.add("multipart", JSON.stringify(multipart));
    }
    store.update((upload) => {
      if (upload.multipart) dropMultipart(store, upload);
      upload.multipart = multipart;
    });
  }
}

function wantedBy({
  id,
  finishing,
  spec,
  draft,
}: OpenUpload): { destination: Destination; etag: string | undefined; name: string } | undefined {
  const guess = spec.destination && {
    ...spec.destination,
    key: draft?.key ?? spec.destination.key,
  };
  const destination = finishing?.destination ?? guess;
  if (!destination) return undefined;
  const { bucket, key, http, custom = {}, lineage = id } = destination;
  const etag = finishing?.etag;
  return { destination, etag, name: fingerprint([bucket, key, http, custom, lineage, etag]) };
}

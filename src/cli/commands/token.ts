import { createUploadToken } from "../../auth/create-token.ts";
import { type Command, countFlag } from "../arguments.ts";
import { findCredentials, targetOf } from "../target.ts";

export async function token({ flags }: Command): Promise<void> {
  const options = {
    bucket: targetOf(flags).bucket,
    key: flags.key,
    overwrite: flags.overwrite,
    maxBytes: countFlag(flags, "max-bytes"),
    expiresInSeconds: countFlag(flags, "expires"),
  };
  console.log(createUploadToken(findCredentials(), options));
}

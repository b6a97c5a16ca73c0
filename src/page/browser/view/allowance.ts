// Shows what the token allows, and fits the file pickers to it.

import { formatBytes, formatSeconds } from "../../../client/meter.ts";
import type { Policy } from "../../../client/policy.ts";
import { find, setShown, setText } from "../dom.ts";
import { currentToken, hasExpired } from "../token-field.ts";
import { listTypes } from "../words.ts";

export function drawAllowance(): void {
  const token = currentToken();
  const isUsable = token !== undefined && !token.refusal && !hasExpired(token);
  setShown(find("#allowance"), isUsable);
  if (isUsable) drawFacts(token.policy);
  fitPickers(token?.policy);
}

function drawFacts({ bucket, key, prefix, types, maxBytes, expiresAt }: Policy): void {
  // The gateway puts a key below the prefix, unless it already starts with it.
  const folder = key?.startsWith(prefix) ? "" : prefix;
  setText(find("#place-label"), key ? "Saved as" : "Folder");
  setText(find("#place"), `${bucket}/${folder}${key ?? ""}`);
  setText(find("#types"), types.length > 0 ? listTypes(types) : "any");
  setText(find("#limit"), maxBytes ? `${formatBytes(maxBytes)} a file` : "none");
  setText(find("#validity"), formatSeconds((expiresAt - Date.now()) / 1000));
}

function fitPickers(policy: Policy | undefined): void {
  const isOneFile = policy?.key !== undefined;
  const picker = find<HTMLInputElement>("#picker");
  picker.multiple = !isOneFile;
  picker.accept = policy?.types.join(",") ?? "";
  setText(find("#choose"), isOneFile ? "Choose a file" : "Choose files");
  setText(find("#hint"), isOneFile ? "Drop or paste one file" : "Drop or paste files and folders");
  setShown(find("#choose-folder"), !isOneFile);
}

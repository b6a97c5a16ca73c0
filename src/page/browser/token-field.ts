import { formatBytes, formatSeconds } from "../../client/meter.ts";
import { find, tryStorage } from "./dom.ts";

const input = find<HTMLInputElement>("#token");
const note = find("#token-note");

interface Policy {
  scope: string;
  deadline: string | number;
  fsizeLimit?: number;
}

export function currentToken(): string {
  return input.value.trim();
}

/** The token's policy, unverified: good for hints alone. */
export function currentPolicy(): Policy | undefined {
  try {
    const encoded = currentToken().split(":")[2]?.replaceAll("-", "+").replaceAll("_", "/") ?? "";
    const policy = JSON.parse(
      new TextDecoder().decode(Uint8Array.from(atob(encoded), (c) => c.charCodeAt(0))),
    );
    return typeof policy.scope === "string" && /^[ -~]+$/.test(currentToken()) ? policy : undefined;
  } catch {
    return undefined;
  }
}

export function setUpTokenField(): void {
  input.value = tryStorage(() => sessionStorage.getItem("token")) ?? "";
  input.addEventListener("input", refresh);
  addEventListener("hashchange", takeFromFragment);
  setInterval(refresh, 60_000);
  takeFromFragment();
}

/** A fragment never reaches a server. It is removed, so that it stays out of the history too. */
function takeFromFragment(): void {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    input.value = token;
    history.replaceState(null, "", location.pathname + location.search);
  }
  refresh();
}

function refresh(): void {
  tryStorage(() => sessionStorage.setItem("token", currentToken()));
  const policy = currentPolicy();
  const secondsLeft = (Number(policy?.deadline) - Date.now()) / 1000;
  note.classList.toggle("problem", currentToken() !== "" && !(secondsLeft > 0));
  if (currentToken() === "") note.textContent = "Paste a token from whoever runs this gateway.";
  else if (!policy) note.textContent = "That is not an upload token.";
  else if (!(secondsLeft > 0)) note.textContent = "This token has expired. Paste a new one.";
  else {
    const limit =
      Number(policy.fsizeLimit) > 0
        ? `, up to ${formatBytes(Number(policy.fsizeLimit))} a file`
        : "";
    note.textContent = `Files go to “${policy.scope.replace(":", "/")}”${limit}. Valid for ${formatSeconds(secondsLeft)} more.`;
  }
}

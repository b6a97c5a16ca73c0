// Why a file is not going up, and what would help, under the token as it is now.

import { formatBytes } from "../../../client/meter.ts";
import { currentToken, hasExpired, type Token } from "../token-field.ts";
import { listTypes } from "../words.ts";
import type { Failure } from "./failure.ts";
import { allowedType } from "./file-type.ts";
import type { Job } from "./job.ts";

export type Remedy = "Try again" | "Keep both" | "Replace";

export interface Problem {
  status: string;
  detail: string;
  /** Missing if no button could help. */
  remedy?: Remedy;
}

const ONE_FILE = { status: "Not sent", detail: "This token is for one file." };
const NO_TOKEN = { status: "Needs a token", detail: "Paste an upload token above." };

/**
 * What rules a file out without asking the gateway. Expiry is left to the gateway, since this
 * computer's clock may be wrong.
 */
export function findObstacle(job: Job, jobs: Job[]): Problem | undefined {
  const token = currentToken();
  if (!token) return NO_TOKEN;
  if (token.refusal) return tokenProblem(token);
  const { maxBytes, types, key, overwrite } = token.policy;
  if (types.length > 0 && !allowedType(job.file, types)) {
    return { status: "Wrong type", detail: `This token allows ${listTypes(types)}.` };
  }
  if (maxBytes && job.file.size > maxBytes) {
    const detail = `It has ${formatBytes(job.file.size)}, and the limit is ${formatBytes(maxBytes)}.`;
    return { status: "Too large", detail };
  }
  if (!key) return undefined;
  if (jobs.some((other) => other !== job && other.isUnderWay)) return ONE_FILE;
  return !overwrite && hasStoredFile(token, jobs) ? ONE_FILE : undefined;
}

/** For a job that has failed. */
export function problemOf(job: Job, jobs: Job[]): Problem {
  const token = currentToken();
  if (!token) return NO_TOKEN;
  if (hasExpired(token)) return tokenProblem(token);
  const obstacle = findObstacle(job, jobs);
  if (obstacle) return obstacle;
  if (job.failure) return describeFailure(job.failure, token, token.text !== job.token?.text);
  if (token.policy.key && hasStoredFile(token, jobs)) return { ...ONE_FILE, remedy: "Replace" };
  return { status: "Not sent", detail: "The token allows it now.", remedy: "Try again" };
}

function describeFailure({ kind, message }: Failure, token: Token, isNewToken: boolean): Problem {
  switch (kind) {
    case "taken":
      return { status: "Name taken", detail: message, remedy: remedyForTaken(token, isNewToken) };
    case "refused":
      return { status: "Refused", detail: message, remedy: isNewToken ? "Try again" : undefined };
    case "stopped":
      return { status: "Stopped", detail: message, remedy: "Try again" };
    case "unreadable":
      return { status: "Cannot be read", detail: message };
  }
}

function remedyForTaken({ policy }: Token, isNewToken: boolean): Remedy | undefined {
  if (policy.overwrite) return "Replace";
  if (!policy.key) return "Keep both";
  return isNewToken ? "Try again" : undefined;
}

function tokenProblem(token: Token): Problem {
  const status = hasExpired(token) ? "Token expired" : "Token refused";
  return { status, detail: "Paste a new one above. No progress is lost." };
}

function hasStoredFile(token: Token, jobs: Job[]): boolean {
  return jobs.some((job) => job.phase === "done" && job.hasPlaceOf(token));
}

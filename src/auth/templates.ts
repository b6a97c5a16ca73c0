// The `$(name)` variables in a token's `saveKey`, `returnBody` and `callbackBody`.

import { encodePath } from "../bytes/url.ts";

const VARIABLE = /\$\(([^()]{1,200})\)/g;

export type Variables = Map<string, string>;

/** What is known of a file. A variable whose fact is missing has no value. */
interface Facts {
  bucket: string;
  key: string;
  name: string;
  contentType: string;
  ip: string;
  fields?: Record<string, string>;
  size?: number;
  hash?: string;
  /** The gateway's URL, and when the upload began. They are given only once the file exists. */
  root?: string;
  startedAt?: number;
}

export function fileVariables(facts: Facts): Variables {
  const { bucket, key, root, startedAt } = facts;
  const own = Object.entries(facts.fields ?? {}).map(([name, value]) => [`x:${name}`, value]);
  const all = {
    ...Object.fromEntries(own),
    bucket,
    key,
    fname: facts.name,
    hash: facts.hash,
    fsize: facts.size,
    mimeType: facts.contentType,
    ip: facts.ip,
    url: root && `${root}/${bucket}/${encodePath(key)}`,
    costTime: startedAt && Date.now() - startedAt,
  };
  return new Map(Object.entries(all).map(([name, value]) => [name, String(value ?? "")]));
}

export function variablesIn(template: string): string[] {
  return [...template.matchAll(VARIABLE)].map(([, name = ""]) => name.trim());
}

/** One pass, so that a value which looks like a variable stays as it is. */
export function substitute(template: string, lookUp: (name: string) => string): string {
  return template.replace(VARIABLE, (_, name: string) => lookUp(name.trim()));
}

/** Splits the template into pairs first, so that no value can add a pair of its own. */
export function fillPairs(template: string, variables: Variables): [string, string][] {
  return [...new URLSearchParams(template.trim())].map(([name, value]) => [
    name,
    substitute(value, (variable) => variables.get(variable) ?? ""),
  ]);
}

/**
 * The whole template as one text. The vendor's SDKs split it at each "&" and decode nothing, so a
 * value is escaped only if it would otherwise end its pair or, in a JSON template, its string.
 */
export function fillText(template: string, variables: Variables): string {
  const text = template.trim();
  return substitute(text, (variable) => {
    const value = variables.get(variable) ?? "";
    if (text.startsWith("{")) return JSON.stringify(value).slice(1, -1);
    return value.includes("&") ? encodeURIComponent(value) : value;
  });
}

// The `$(name)` variables in a token's `saveKey`, `returnBody` and `callbackBody`.

export type Variables = Map<string, string>;

/** One pass, so that a value which looks like a variable stays as it is. */
export function substitute(template: string, lookUp: (name: string) => string): string {
  return template.replace(/\$\(([^()]{1,200})\)/g, (_, name: string) => lookUp(name.trim()));
}

/** Splits the template into pairs first, so that no value can add a pair of its own. */
export function fillPairs(template: string, variables: Variables): [string, string][] {
  return [...new URLSearchParams(template.trim())].map(([name, value]) => [
    name,
    substitute(value, (variable) => variables.get(variable) ?? ""),
  ]);
}

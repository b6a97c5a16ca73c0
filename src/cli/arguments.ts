import { parseArgs } from "node:util";
import { parseCount } from "../http/numbers.ts";

export class UsageError extends Error {}

const text = { type: "string" } as const;
const OPTIONS = {
  key: text,
  overwrite: { type: "boolean" },
  type: text,
  parallel: text,
  token: text,
  output: { ...text, short: "o" },
  "max-bytes": text,
  expires: text,
  endpoint: text,
  bucket: text,
  help: { type: "boolean", short: "h" },
} as const;

const COMMANDS = {
  put: { operand: "FILE", flags: ["key", "overwrite", "type", "parallel", "token"] },
  get: { operand: "KEY", flags: ["output"] },
  token: { operand: undefined, flags: ["key", "overwrite", "max-bytes", "expires"] },
};

export type Flags = ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>["values"];

export interface Command {
  name: keyof typeof COMMANDS;
  operand: string;
  flags: Flags;
}

/** Gives nothing if help was asked for. */
export function parseCommand(args: string[]): Command | undefined {
  const { values: flags, positionals } = parse(args);
  const [word = "help", ...operands] = positionals;
  if (flags.help || word === "help") return undefined;
  if (!Object.hasOwn(COMMANDS, word)) throw new UsageError(`There is no command "${word}".`);
  const name = word as Command["name"];
  const { operand, flags: own } = COMMANDS[name];
  if (operands.length !== (operand ? 1 : 0)) {
    throw new UsageError(`${name} takes ${operand ? `one ${operand}` : "options only"}.`);
  }
  for (const [flag, value] of Object.entries(flags)) {
    if (![...own, "endpoint", "bucket"].includes(flag)) {
      throw new UsageError(`${name} has no --${flag}.`);
    }
    if (value === "") throw new UsageError(`--${flag} is empty.`);
  }
  return { name, operand: operands[0] ?? "", flags };
}

export function countFlag(
  flags: Flags,
  name: "parallel" | "max-bytes" | "expires",
): number | undefined {
  const count = parseCount(flags[name]);
  if (flags[name] !== undefined && !count) {
    throw new UsageError(`--${name} must be a whole number above 0.`);
  }
  return count;
}

function parse(args: string[]): { values: Flags; positionals: string[] } {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    throw new UsageError(`${(error as Error).message.split(". ")[0]}.`);
  }
}

import { UploadError } from "../client/index.ts";
import { UsageError } from "./errors.ts";
import { printMessage } from "./output.ts";

/** Goes on past an operand that names nothing, as `rm` does, and then fails the command. */
export async function forEachOperand(
  operands: string[],
  act: (operand: string) => Promise<void>,
): Promise<void> {
  if (operands.includes("")) throw new UsageError("An argument is empty.");
  for (const operand of new Set(operands)) {
    try {
      await act(operand);
    } catch (error) {
      if (!(error instanceof UploadError && error.status === 404)) throw error;
      printMessage(`chunkgate: ${error.message}`);
      process.exitCode = 1;
    }
  }
}

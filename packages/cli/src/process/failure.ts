// How a command ends badly: it throws, and this prints one line and chooses the exit status.

import { hideKeyFiles, messageOf, printable } from '@strongkv/wire';
import { CommanderError } from 'commander';

const FAILED = 1;
const WRONG_USAGE = 2;

/** The command line itself is wrong. */
export class UsageError extends Error {}

/** Ends with a status and no message, for a command that has already said all there is to say. */
export class SilentExit extends Error {
  constructor(readonly status: number) {
    super(`exit status ${status}`);
  }
}

export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

export function reportFailure(error: unknown): number {
  if (error instanceof SilentExit) return error.status;
  // The reader of our output has all that it wants, as `head` does.
  if (codeOf(error) === 'EPIPE') return 0;
  if (error instanceof CommanderError) return reportCommanderError(error);
  printError(messageOf(error));
  return error instanceof UsageError ? WRONG_USAGE : FAILED;
}

function reportCommanderError({ code, message, exitCode }: CommanderError): number {
  if (exitCode === 0) return 0;
  if (code === 'commander.help') return WRONG_USAGE;
  const line = message.replace(/^error: /, '').replace(/\n(?=\(Did you mean)/, ' ');
  if (code === 'commander.error') {
    printError(line);
    return exitCode;
  }
  printError(/[.)]$/.test(line) ? line : `${line}: see --help`);
  return WRONG_USAGE;
}

function printError(message: string): void {
  process.stderr.write(`strongkv: ${printable(hideKeyFiles(message))}\n`);
}

import { existsSync, rmSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { messageOf, StrongKvError } from '@strongkv/wire';
import { codeOf } from '../process/failure.js';
import { STOP_SIGNALS } from '../process/signals.js';

export type Write = (content: string | Uint8Array) => Promise<void>;

/** Writes a new file that only its owner may read. It gets its name once it is complete, or else leaves no trace. */
export async function writeAtomically<Result>(
  path: string,
  produce: (write: Write) => Promise<Result>,
): Promise<Result> {
  const fail = (error: unknown): never => {
    const problem = codeOf(error) === 'ENOENT' ? 'its directory does not exist' : messageOf(error);
    throw new StrongKvError('INVALID_ARGUMENT', `cannot write ${path} (${problem}): choose another path`);
  };
  if (existsSync(path)) {
    throw new StrongKvError(
      'INVALID_ARGUMENT',
      `${path} already exists, and nothing is overwritten: choose another path`,
    );
  }
  const partial = `${path}.${process.pid}.partial`;
  const abandon = (signal: NodeJS.Signals): void => {
    rmSync(partial, { force: true });
    process.kill(process.pid, signal);
  };
  const file = await open(partial, 'wx', 0o600).catch(fail);
  for (const signal of STOP_SIGNALS) process.once(signal, abandon);
  try {
    const result = await produce((content) => file.appendFile(content).catch(fail));
    await file.sync().catch(fail);
    await rename(partial, path).catch(fail);
    return result;
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, abandon);
    await file.close();
    rmSync(partial, { force: true });
  }
}

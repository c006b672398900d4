// What the servers printed outlives their scratch directories, since a failure is mostly explained there.
import { mkdir, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { expect } from 'vitest';
import { defer } from '../../test/support/cleanup.js';
import { Launched, type LaunchOptions } from '../../test/support/processes.js';
import { CACHE } from './programs.js';

export function keepLog(name: string, read: () => string): void {
  const part = basename(expect.getState().testPath ?? '', '.conformance.ts');
  const dir = join(CACHE, 'logs', process.env.CONFORMANCE_STORE ?? '', part);
  defer(async () => {
    await mkdir(dir, { recursive: true });
    await writeFile(join(dir, `${name}.log`), read());
  });
}

export function launchLogged(
  name: string,
  command: string,
  args: readonly string[],
  options?: LaunchOptions,
): Launched {
  const launched = new Launched(command, args, options);
  keepLog(name, () => launched.stdout + launched.stderr);
  return launched;
}

// Making files and directories that survive a power cut.
import { createReadStream } from 'node:fs';
import { mkdir, open, readFile, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { FILE_LIMITS, parseJson, printable, StrongKvError } from '@strongkv/wire';
import { codeOf, diskError } from '../errors.js';

export function existsError(path: string, state: string): StrongKvError {
  const message = `${path} ${state}, and nothing is overwritten: choose another path`;
  return new StrongKvError('INVALID_ARGUMENT', printable(message), { reason: 'exists' });
}

export function readIfPresent(path: string): Promise<Buffer | undefined> {
  return readFile(path).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    return undefined;
  });
}

/** A key or a cluster file, where an operator may have put some other file. */
export async function readSettingsFile(path: string): Promise<unknown> {
  const { settingsFileBytes } = FILE_LIMITS;
  const content = await buffer(createReadStream(path, { end: settingsFileBytes }));
  if (content.length <= settingsFileBytes) return parseJson(content, path);
  const problem = `is over the limit settingsFileBytes (${settingsFileBytes} bytes): put the right file there`;
  throw new StrongKvError('TOO_LARGE', printable(`${path} ${problem}`));
}

/** A new name is durable only once its directory is synced. Windows neither needs nor allows that. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const directory = await open(path, 'r');
  await directory.sync().finally(() => directory.close());
}

/** Makes a directory, if it is missing, and any missing parents. */
export async function makeDirectory(path: string, { mode = 0o777 }: { mode?: number } = {}): Promise<void> {
  try {
    const parent = dirname(resolve(path));
    const firstMade = await mkdir(parent, { recursive: true });
    if ((await mkdir(path, { recursive: true, mode })) === undefined) return;
    await syncDirectory(parent);
    for (let made = parent; firstMade && made.length >= firstMade.length; made = dirname(made)) {
      await syncDirectory(dirname(made));
    }
  } catch (error) {
    throw codeOf(error) === 'EEXIST' ? existsError(path, 'is blocked by a file') : diskError('create', path, error);
  }
}

/** Refuses a path that exists, and leaves no file if it fails. */
export async function writeNewFile(
  path: string,
  content: string | Uint8Array,
  { mode = 0o644 }: { mode?: number } = {},
): Promise<void> {
  const file = await open(path, 'wx', mode).catch((error: unknown) => {
    throw codeOf(error) === 'EEXIST' ? existsError(path, 'already exists') : diskError('create', path, error);
  });
  try {
    await file.writeFile(content);
    await file.sync();
    await syncDirectory(dirname(path));
  } catch (error) {
    await rm(path, { force: true });
    throw diskError('write', path, error);
  } finally {
    await file.close();
  }
}

export function writeNewJsonFile(path: string, json: unknown, options: { mode?: number } = {}): Promise<void> {
  return writeNewFile(path, `${JSON.stringify(json, null, 2)}\n`, options);
}

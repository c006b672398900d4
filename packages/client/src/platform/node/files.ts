import { createReadStream, existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { concatBytes } from '@strongkv/wire';
import { invalid } from '../../errors.js';

/** Where `strongkv dev` keeps its cluster. */
const DEV_DIRECTORY = '.strongkv';

const PROBLEMS: Record<string, string> = {
  ENOENT: 'does not exist: check the path',
  ENOTDIR: 'does not exist: check the path',
  EISDIR: 'is a directory: name the file in it',
  EACCES: 'may not be read by this user: check its owner and permissions',
};

/** Reads pipes too. `source` names the file in errors. */
export async function readSmallFile(path: string, source: string, maxBytes: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  try {
    const file = path.startsWith('file://') ? new URL(path) : path;
    for await (const chunk of createReadStream(file, { end: maxBytes })) chunks.push(chunk);
  } catch (error) {
    // Not the error's message, which quotes the path.
    const { code = 'an unknown error' } = error as NodeJS.ErrnoException;
    const problem = PROBLEMS[code] ?? `cannot be read (${code}): check the path`;
    throw invalid(`${source} ${problem}`);
  }
  const content = concatBytes(...chunks);
  if (content.length > maxBytes)
    throw invalid(`${source} is over the limit for such a file (${maxBytes} bytes): check the path`);
  return content;
}

/** A variable that is empty counts as not set. */
export function findDefaultFile({ variable, devName }: { variable: string; devName: string }): string | undefined {
  if (process.env[variable]) return process.env[variable];
  if (existsSync(join(DEV_DIRECTORY, devName))) return join(DEV_DIRECTORY, devName);
  for (let directory = '.'; ; directory = join(directory, '..')) {
    const devDirectory = join(directory, DEV_DIRECTORY);
    if (existsSync(join(devDirectory, 'cluster.json'))) {
      // Anybody could have put one in a shared directory above this one, such as /tmp.
      const isTrusted = statSync(devDirectory).uid === (process.getuid?.() ?? 0);
      const file = join(devDirectory, devName);
      return isTrusted && existsSync(file) ? file : undefined;
    }
    if (resolve(directory) === resolve(directory, '..')) return undefined;
  }
}

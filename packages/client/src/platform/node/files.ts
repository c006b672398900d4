import { createReadStream } from 'node:fs';
import { concatBytes, messageOf } from '@strongkv/wire';
import { invalid } from '../../errors.js';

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
    for await (const chunk of createReadStream(path, { end: maxBytes })) chunks.push(chunk);
  } catch (error) {
    const problem = PROBLEMS[(error as NodeJS.ErrnoException).code ?? ''] ?? `cannot be read: ${messageOf(error)}`;
    throw invalid(`${source} ${problem}`);
  }
  const content = concatBytes(...chunks);
  if (content.length > maxBytes)
    throw invalid(`${source} is over the limit for such a file (${maxBytes} bytes): check the path`);
  return content;
}

// Reading what users hand in: a file, or standard input for "-".
import { createReadStream } from 'node:fs';
import { messageOf, parseJson, StrongKvError } from '@strongkv/wire';
import { remark } from '../output/print.js';
import { codeOf } from '../process/failure.js';

export const STDIN = '-';

const READ_PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file; check the path',
  ENOTDIR: 'there is no such file; check the path',
  EISDIR: 'it is a directory; name a file',
  EACCES: 'permission denied; run as its owner, or change its mode',
};

export function nameOf(path: string): string {
  return path === STDIN ? 'standard input' : path;
}

export async function* readChunks(path: string): AsyncGenerator<Buffer> {
  if (path === STDIN && process.stdin.isTTY) remark('Reading standard input: end it with Ctrl-D.');
  try {
    yield* path === STDIN ? process.stdin : createReadStream(path);
  } catch (error) {
    const problem = READ_PROBLEMS[String(codeOf(error))] ?? messageOf(error);
    throw new StrongKvError('INVALID_ARGUMENT', `cannot read ${nameOf(path)}: ${problem}`, { cause: error });
  }
}

/** Stops reading as soon as the limit is passed. */
export async function readAll(path: string, limit: { readonly name: string; readonly bytes: number }): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of readChunks(path)) {
    bytes += chunk.length;
    if (bytes > limit.bytes) {
      throw new StrongKvError('TOO_LARGE', `${nameOf(path)} is over the limit ${limit.name} (${limit.bytes} bytes)`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Room for the largest request with every byte escaped, as UTF-16. */
const JSON_FILE_LIMIT = { name: 'for a JSON file', bytes: 32 * 1024 * 1024 };

export async function readJson(path: string): Promise<unknown> {
  return parseJson(await readAll(path, JSON_FILE_LIMIT), nameOf(path));
}

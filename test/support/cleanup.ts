// What a test starts is undone after it, in reverse order. What `beforeAll` starts is undone after its file.
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeEach } from 'vitest';

const undoings: (() => unknown)[] = [];
let beforeThisTest = 0;

async function unwind(depth: number): Promise<void> {
  const errors: unknown[] = [];
  for (const undo of undoings.splice(depth).reverse()) {
    try {
      await undo();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

beforeEach(() => {
  beforeThisTest = undoings.length;
});
afterEach(() => unwind(beforeThisTest));
afterAll(() => unwind(0));

export function defer(undo: () => unknown): void {
  undoings.push(undo);
}

export async function scratchDirectory(): Promise<string> {
  const path = await realpath(await mkdtemp(join(tmpdir(), 'strongkv-test-')));
  defer(() => rm(path, { recursive: true, force: true, maxRetries: 3 }));
  return path;
}

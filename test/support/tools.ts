import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { TestContext } from 'vitest';

const inCi = process.env.CI === 'true';

/** Where `program` is on the PATH, if it is. */
export function findTool(program: string): string | undefined {
  const candidates = (process.env.PATH ?? '').split(delimiter).map((directory) => join(directory, program));
  return candidates.find(isExecutable);
}

/**
 * The path of a program that a test cannot do without. If there is none, the test is skipped with that reason;
 * but in CI it fails, since `.ci/run` should have installed it.
 *
 *     test('...', (context) => { const promtool = needTool(context, 'promtool'); });
 */
export function needTool(context: Pick<TestContext, 'skip'>, program: string): string {
  const path = findTool(program);
  if (path !== undefined) return path;
  if (inCi) throw new Error(`${program} is not on the PATH; add its package to .ci/run`);
  return context.skip(`${program} is not installed`);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

import { expect } from 'vitest';
import type { Finished } from './processes.js';

/** Every error is one plain line on standard error, and nothing else. */
export function expectError({ status, stdout, stderr }: Finished, expectedStatus: 1 | 2, cause: RegExp): void {
  expect(stderr).toMatch(cause);
  expect(stderr).toMatch(/^strongkv: \P{Cc}+\n$/u);
  expect({ status, stdout }).toEqual({ status: expectedStatus, stdout: '' });
}

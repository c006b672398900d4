import { ConnectionCapacity } from '@strongkv/system';
import { expect, test, vi } from 'vitest';

const NEEDS = { connections: { admitted: 8192, pending: 512 }, others: (limit: number) => Math.min(limit / 4, 3000) };

test.each([
  { limit: 1024, admitted: 608, pending: 128, warnings: 1 },
  { limit: 8192, admitted: 5600, pending: 512, warnings: 1 },
  { limit: 16_384, admitted: 8192, pending: 512, warnings: 0 },
  { limit: Infinity, admitted: 8192, pending: 512, warnings: 0 },
])('a limit of $limit leaves capacity for $admitted', ({ limit, warnings, ...expected }) => {
  const [capacity, warn] = [new ConnectionCapacity(NEEDS, limit), vi.fn()];
  expect(capacity).toMatchObject(expected);
  capacity.warnIfReduced({ warn });
  expect(warn.mock.calls.map(([{ raiseTo }]) => raiseTo)).toEqual(Array(warnings).fill(16_384));
  expect(capacity.refusal.includes('open files')).toBe(warnings > 0);
});

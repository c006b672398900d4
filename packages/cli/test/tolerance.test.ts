import { toleranceOf } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { chooseFaults } from '../src/commands/member/tolerance.js';

it.each([
  [1, 0, 2, 0],
  [2, 0, 3, 1],
  [3, 1, 4, 1],
  [4, 1, 5, 1],
  [4, 0, 5, 0],
  [6, 2, 7, 2],
  [5, 2, 4, 1],
  [4, 1, 3, 1],
  [3, 1, 2, 0],
])('from n = %d and t = %d to n = %d, t is %d', (members, faults, after, chosen) => {
  expect(chooseFaults({ members, faults }, after)).toBe(chosen);
});

it.each([
  [1, 0, 0, 0, 0, 'crashes-only'],
  [3, 1, 0, 0, 1, 'bounded-delay'],
  [3, 1, 1, 0, 0, 'crashes-only'],
  [3, 1, 2, 0, -1, 'crashes-only'],
  [3, 1, 1, 1, 0, 'bounded-delay'],
  [3, 1, 2, 1, -1, 'none'],
  [4, 1, 0, 0, 1, 'any-delay'],
  [4, 1, 1, 0, 0, 'any-delay'],
  [4, 1, 1, 1, 0, 'crashes-only'],
  [4, 1, 2, 2, -1, 'none'],
])(
  'n = %d, t = %d, with %d faulty of which %d lie, takes %d more: %s',
  (members, faults, faulty, liars, moreFaults, promise) => {
    expect(toleranceOf({ members, faults }, 100, { faulty, liars })).toMatchObject({ moreFaults, promise });
  },
);

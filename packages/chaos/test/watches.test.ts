import type { Span } from '@strongkv/client';
import { EMPTY, type KeyEvent, utf8 } from '@strongkv/wire';
import { expect, test } from 'vitest';
import { EVERY_KEY, put, rangeOf } from '../src/commands.js';
import type { Operation, Watched } from '../src/linearizability/history.js';
import { checkHistory } from '../src/linearizability/search.js';

function putOf(key: string, value: string, revision: number): KeyEvent {
  const numbers = { createRevision: revision, modRevision: revision, version: 1, lease: 0n };
  return { deleted: false, entry: { key: utf8(key), value: value ? utf8(value) : EMPTY, ...numbers } };
}

const unknown = (key: string): Operation => {
  return { client: 1, command: put(key, key), invokedAt: 0, completedAt: undefined, outcome: undefined };
};
/** Nothing but a watch can tell in which order the first two ran. */
const HISTORY: Operation[] = [
  unknown('a'),
  unknown('b'),
  { ...unknown('c'), completedAt: 1, outcome: { revision: 4, result: { type: 'put' } } },
];
const [A2, A3, B2, B3, C4] = [
  putOf('a', 'a', 2),
  putOf('a', 'a', 3),
  putOf('b', 'b', 2),
  putOf('b', 'b', 3),
  putOf('c', 'c', 4),
];

function check(spans: Span[], more: Partial<Watched> = {}): string {
  const result = checkHistory(HISTORY, { watches: [{ range: rangeOf(EVERY_KEY), fromRevision: 1, spans, ...more }] });
  return result.verdict === 'linearizable' ? result.verdict : result.explanation;
}

test('a watch may show unknown outcomes in either order', () => {
  expect(check([{ events: [A2, B3, C4], revision: 4 }])).toBe('linearizable');
  expect(check([{ events: [B2, A3, C4], revision: 4 }])).toBe('linearizable');
  expect(check([{ events: [A3], revision: 4 }], { range: rangeOf('a') })).toBe('linearizable');
});

test.each<[string, KeyEvent[], RegExp]>([
  ['a gap', [A2, C4], /revision 3 a watch reported \[\]/],
  ['a gap at the end', [A2, B3], /revision 4 a watch reported \[\]/],
  ['a repeat', [A2, B3, C4, C4], /revision 4 a watch reported \[put "c".*; put "c"/],
  ['a swap', [B3, A2, C4], /Out of order/],
  ['an invented value', [A2, putOf('b', 'forged', 3), C4], /"forged"/],
])('%s is found', (_, events, explanation) => {
  expect(check([{ events, revision: 4 }])).toMatch(explanation);
});

test('a compaction that nobody asked for is found', () => {
  expect(check([], { compactRevision: 3 })).toMatch(/cannot end it/);
});

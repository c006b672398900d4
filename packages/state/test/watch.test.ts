import { answerPoll, type QuietRange, RevisionCache, STATE_LIMITS } from '@strongkv/state';
import { invariant, type KeyEvent, type Poll, type PollAnswer, toByteString } from '@strongkv/wire';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { PollResult } from '../src/watches/poll-reader.js';
import { ALL, compact, del, grant, type Keys, keyRange, numbered, put, times, txn } from './commands.js';
import { watchedSpans } from './events.js';
import { ADMIN, ALICE, BOB, Machine } from './machine.js';

const NO_QUIET: QuietRange = { from: 0, through: -1 };

const pollFrom = (revision: number, through = 0, wait = true): Poll => ({
  id: 1,
  from: { revision, index: 0 },
  through,
  wait,
});

function ask(machine: Machine, keys: Keys, poll: Poll, quiet = NO_QUIET, signer = ADMIN): PollResult {
  const watch = { id: 1, range: keyRange(keys), firstRevision: 1, wantPrevious: true };
  const question = { clientKey: signer.publicKey, watch, poll, quiet };
  const finding = machine.perform(answerPoll(machine.head, new RevisionCache(), question));
  return finding.type === 'unfinished' ? ask(machine, keys, poll, finding.quiet, signer) : finding;
}

function answerOf(finding: PollResult): PollAnswer {
  invariant(finding.type === 'answer', `the poll is answered, not ${finding.type}`);
  return finding.answer;
}

const readAll = (machine: Machine, keys: Keys, fromRevision: number): (readonly KeyEvent[])[] =>
  machine.perform(watchedSpans(machine.head, keys, fromRevision));

test('a poll has one answer, at every height that has any, and whatever is known to be quiet', () => {
  const key = fc.constantFrom('a', 'b', 'c');
  const command = fc.oneof(
    fc.tuple(key, fc.string({ maxLength: 2 })).map(([name, value]) => put(name, value)),
    key.map((name) => del([name, 'd'])),
  );
  const poll = fc.tuple(fc.integer({ min: 1, max: 8 }), fc.nat(10), fc.boolean()).map((parts) => pollFrom(...parts));
  const keys = fc.constantFrom<Keys>('a', ['b', 'd'], ALL);
  const property = fc.property(
    fc.array(command, { minLength: 12, maxLength: 20 }),
    keys,
    poll,
    (commands, keys, poll) => {
      const machine = new Machine();
      let quiet = NO_QUIET;
      let first: PollAnswer | undefined;
      for (const each of [...commands, ...times(10, () => put('a')), put('b')]) {
        machine.run(each);
        const [fresh, informed] = [ask(machine, keys, poll), ask(machine, keys, poll, quiet)];
        quiet = informed.quiet;
        if (fresh.type === 'answer') first ??= fresh.answer;
        if (first) expect([answerOf(fresh), answerOf(informed)]).toEqual([first, first]);
        else expect(informed.type).toBe(fresh.type);
      }
      expect(first).toBeDefined();
    },
  );
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test('a revision with more events, or more bytes, than a span is paged within', () => {
  const machine = new Machine();
  const names = times(1200, numbered);
  machine.load(names.map((name) => put(name)));
  machine.load(
    times(3, (index) => put(`large-${index}`, 'x'.repeat(700_000))),
    1,
  );
  machine.run(del(ALL));
  const spans = readAll(machine, ALL, machine.head.revision);
  expect(spans.map(({ length }) => length)).toEqual([512, 512, 177, 1, 1]);
  const keys = spans.flat().map(({ entry }) => toByteString(entry.key));
  expect(keys).toEqual([...names, 'large-0', 'large-1', 'large-2']);
});

test('the search for an event goes in steps that leave no trace in the answer', () => {
  const machine = new Machine();
  machine.load([...times(STATE_LIMITS.spanWork / 4, () => put('busy')), put('rare', 'x')]);
  const next = { revision: machine.head.revision + 1, index: 0 };
  expect(answerOf(ask(machine, 'rare', pollFrom(1)))).toMatchObject({ events: [{ deleted: false }], next });
});

test('the compact revision keeps its events, and what lies before it is refused unless known to be quiet', () => {
  const machine = new Machine();
  machine.load([put('a'), put('b'), put('b'), txn([], [del('a')]), compact(5)], 1);
  const [[event] = []] = readAll(machine, 'a', 5);
  expect([event?.deleted, event?.entry.modRevision, event?.previous]).toEqual([true, 5, undefined]);
  expect(answerOf(ask(machine, 'a', pollFrom(3)))).toEqual({ type: 'compacted', revision: 5 });
  expect(answerOf(ask(machine, 'a', pollFrom(3), { from: 3, through: 3 })).type).toBe('compacted');
  expect(answerOf(ask(machine, 'a', pollFrom(3), { from: 3, through: 4 }))).toMatchObject({ events: [event] });
});

test('a watch needs one grant that covers its range', () => {
  const machine = new Machine();
  machine.run(grant(ALICE, 'READ', 'a'));
  expect(ask(machine, ['a', 'b'], pollFrom(1), NO_QUIET, ALICE).type).toBe('idle');
  expect(answerOf(ask(machine, ['a', 'c'], pollFrom(1), NO_QUIET, ALICE))).toMatchObject({ code: 'PERMISSION_DENIED' });
  expect(answerOf(ask(machine, 'a', pollFrom(1), NO_QUIET, BOB))).toMatchObject({ code: 'UNAUTHENTICATED' });
});

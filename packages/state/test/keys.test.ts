import { answerRead, loadHead } from '@strongkv/state';
import { runNow } from '@strongkv/storage';
import { type Command, LIMITS } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { ALL, bytes, del, get, grantLease, inspectLease, put, renewLease } from './commands.js';
import { ALICE, Machine, outcomesOf, pairs } from './machine.js';

describe('put, get and delete', () => {
  it('start from revision 1, which each change raises by one', () => {
    const machine = new Machine();
    expect(machine.head).toMatchObject({ height: 0, blockHash: machine.cluster.id, revision: 1, dueAtMs: undefined });
    const commands = [put('a', '1'), get('a'), put('a', '2'), del('b'), del('a'), put('a', '3')];
    const outcomes = outcomesOf(machine.block(machine.request(commands))[0]);
    expect(outcomes.map(({ revision }) => revision)).toEqual([2, 2, 3, 3, 4, 5]);
    expect(machine.range(get('a')).entries).toMatchObject([{ createRevision: 5, modRevision: 5, version: 1 }]);
    expect(runNow(loadHead(), machine.store)).toEqual(machine.head);
  });

  it('give previous values, and keep a value or a lease', () => {
    const machine = new Machine();
    machine.load([grantLease(7n), put('a', '1', { lease: 7n })]);
    const kept = put('a', '2', { keepLease: true, wantPrevious: true });
    expect(machine.run(kept)).toMatchObject({ previous: { value: bytes('1'), version: 1 } });
    expect(machine.range().entries).toMatchObject([{ value: bytes('2'), lease: 7n }]);
    machine.run(put('a', '', { keepValue: true }));
    const previous = [{ key: bytes('a'), value: bytes('2'), lease: 0n, version: 3, createRevision: 2 }];
    expect(machine.run(del(ALL, { wantPrevious: true }))).toMatchObject({ deleted: 1, previous });
  });

  it.each<[string, Command]>([
    ['empty-key', put('')],
    ['empty-key', get('')],
    ['empty-key', del('')],
    ['key-too-large', put('k'.repeat(LIMITS.keyBytes + 1))],
    ['key-too-large', get(['a', 'k'.repeat(LIMITS.keyBytes + 2)])],
    ['key-not-found', put('a', '', { keepValue: true })],
    ['value-provided', put('a', 'x', { keepValue: true })],
    ['lease-provided', put('a', '', { keepLease: true, lease: 1n })],
    ['lease-not-found', put('a', '', { lease: 1n })],
    ['future-revision', get('a', { revision: Number.MAX_SAFE_INTEGER })],
  ])('fail with %s, and change nothing', (reason, command) => {
    const machine = new Machine();
    expect(machine.verdict(command)).toBe(reason);
    expect(machine.head).toMatchObject({ revision: 1, changedAtHeight: 0, usedBytes: 0 });
  });
});

describe('a read that skips the log', () => {
  it('needs no scan for one key, and names the last block that changed something', () => {
    const machine = new Machine();
    machine.load([put('a', '1'), grantLease(1n)]);
    machine.load([get('a'), renewLease(1n), del('absent')]);
    const { response } = runNow(answerRead(machine.cluster, machine.head, machine.request([get('a')])), machine.store);
    expect(response).toMatchObject({ height: 1 });
    expect(outcomesOf(response).map(({ result }) => result.type === 'range' && pairs(result))).toEqual([['a=1']]);
  });

  it('is refused for writes, for what depends on time, and for strangers', () => {
    const machine = new Machine();
    const requests = [
      machine.request([get('a'), put('a')]),
      machine.request([inspectLease(1n)]),
      machine.request([get('a')], {}, ALICE),
    ];
    const responses = requests.map(
      (request) => machine.perform(answerRead(machine.cluster, machine.head, request)).response,
    );
    expect(responses).toMatchObject([{ reason: 'NEEDS_ORDER' }, { reason: 'NEEDS_ORDER' }, { reason: 'UNKNOWN_KEY' }]);
  });
});

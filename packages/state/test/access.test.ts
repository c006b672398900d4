import { isKnownKey, STATE_LIMITS } from '@strongkv/state';
import { runNow } from '@strongkv/storage';
import { type Command, type Signer, toByteString } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import * as make from './commands.js';
import { ALL, compare, del, get, grant, put, revoke, txn } from './commands.js';
import { ADMIN, ALICE, BOB, Machine, outcomesOf, verdict } from './machine.js';

const DENIED = 'permission-denied';

function setUp(): Machine {
  const machine = new Machine();
  machine.load([grant(ALICE, 'READ', 'r/'), grant(ALICE, 'WRITE', 'w/'), grant(ALICE, 'ADMIN', 'team/')]);
  machine.load([grant(ALICE, 'READ', '\xff'), grant(BOB, 'WRITE', 'w/'), put('secret', 'x')]);
  return machine;
}

it.each<[string, Command]>([
  ['range', get(['r/', 'r0'])],
  ['range', get('w/a')],
  ['range', get(['\xff', '\0'])],
  ['put', put('team/a')],
  ['delete', del(['w/', 'w0'], { wantPrevious: true })],
  ['txn', txn([compare('r/a', 'VERSION', 'EQUAL', 0)], [put('w/a')])],
  ['done', grant(BOB, 'ADMIN', 'team/sub/')],
  [DENIED, get('r')],
  [DENIED, get(['r/', 'r0\0'])],
  [DENIED, get(['r/', '\0'])],
  [DENIED, get(ALL, { countOnly: true })],
  [DENIED, put('r/a')],
  [DENIED, del('r/a')],
  [DENIED, txn([compare('secret', 'VALUE', 'EQUAL', 'x')], [])],
  [DENIED, txn([], [], [txn([], [], [put('secret')])])],
  [DENIED, make.compact(1)],
  [DENIED, grant(ALICE, 'ADMIN', 'team')],
  [DENIED, grant(BOB, 'READ', 'w/')],
  [DENIED, revoke(BOB, 'w/')],
  [DENIED, revoke(BOB)],
])('gives %s to case %# of a key with several prefixes', (expected, command) => {
  expect(setUp().verdict(command, ALICE)).toBe(expected);
});

it('refuses in the same words whether or not a key exists', () => {
  const machine = setUp();
  const probe = (key: string): unknown => machine.run(put(key, '', { keepValue: true }), ALICE);
  expect(probe('secret')).toEqual(probe('absent'));
});

describe('grants', () => {
  it('are listed to their holders and their managers', () => {
    const machine = setUp();
    machine.load([grant(BOB, 'READ', 'team/b')]);
    const listed = (signer: Signer): unknown => {
      const result = machine.run({ type: 'listGrants' }, signer);
      return result.type === 'grants' && result.grants.map(({ prefix }) => toByteString(prefix)).sort();
    };
    expect(listed(BOB)).toEqual(['team/b', 'w/']);
    expect(listed(ALICE)).toEqual(['r/', 'team/', 'team/b', 'w/', '\xff']);
    expect(listed(ADMIN)).toHaveLength(7);
  });

  it('keep the last admin, and take effect within the request', () => {
    const machine = setUp();
    const commands = [revoke(ADMIN), grant(ADMIN, 'WRITE'), grant(BOB, 'ADMIN'), revoke(ADMIN, ''), get('secret')];
    const verdicts = outcomesOf(machine.block(machine.request(commands))[0]).map(({ result }) => verdict(result));
    expect(verdicts).toEqual(['last-admin', 'last-admin', 'done', 'done', DENIED]);
    expect([ADMIN, BOB].map(({ publicKey }) => runNow(isKnownKey(publicKey), machine.store))).toEqual([false, true]);
  });

  it('refuse unsound keys, mistaken revocations and excess', () => {
    const machine = new Machine();
    expect(machine.verdict(grant({ publicKey: new Uint8Array(32) }, 'READ'))).toBe('unsound-public-key');
    expect(machine.verdict(revoke(BOB))).toBe('grant-not-found');
    expect(machine.verdict(grant(BOB, 'READ', 'p'.repeat(STATE_LIMITS.prefixBytes + 1)))).toBe('key-too-large');
    machine.load(make.times(STATE_LIMITS.grantsPerKey, (index) => grant(BOB, 'READ', make.numbered(index))));
    expect(machine.verdict(grant(BOB, 'READ', 'more'))).toBe('too-many-grants');
    expect(machine.verdict(grant(BOB, 'WRITE', make.numbered(0)))).toBe('done');
  });
});

describe('a lease', () => {
  it("is closed to other keys, but not to the store's admins", () => {
    const machine = setUp();
    machine.run(make.grantLease(1n), ALICE);
    expect(machine.run({ type: 'listLeases' }, BOB)).toMatchObject({ leases: [] });
    expect(machine.run({ type: 'listLeases' }, ALICE)).toMatchObject({ leases: [{ id: 1n }] });
    const uses = [put('w/a', '', { lease: 1n }), make.renewLease(1n), make.inspectLease(1n), make.revokeLease(1n)];
    expect(uses.map((command) => machine.verdict(command, BOB))).toEqual([DENIED, DENIED, DENIED, DENIED]);
    expect(uses.map((command) => machine.verdict(command))).toEqual(['put', 'lease', 'lease', 'done']);
  });

  it("neither shows nor revokes keys beyond its owner's rights", () => {
    const machine = setUp();
    machine.run(make.grantLease(1n), BOB);
    machine.load([put('w/a', '', { lease: 1n }), put('secret', '', { lease: 1n })]);
    expect(machine.run(make.inspectLease(1n), BOB)).toMatchObject({ keys: [make.bytes('w/a')] });
    expect(machine.verdict(make.revokeLease(1n), BOB)).toBe(DENIED);
    machine.load([grant(BOB, 'READ', 'w/')]);
    expect([make.renewLease(1n), make.grantLease(2n)].map((use) => machine.verdict(use, BOB))).toEqual([
      DENIED,
      DENIED,
    ]);
  });
});

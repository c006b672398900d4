// Replicas of different releases must compute the same digests, and each must replay the logs of those before it.
// Never edit these values after a release: put a change of the rules behind a new feature version.

import { STATE_LIMITS } from '@strongkv/state';
import { type Command, clusterOf, FAILURE_REASONS, LIMITS, type Signer, toHex } from '@strongkv/wire';
import { expect, test } from 'vitest';
import {
  ALL,
  compact,
  compare,
  del,
  get,
  grant,
  grantLease,
  inspectLease,
  numbered,
  put,
  renewLease,
  revoke,
  revokeLease,
  times,
  txn,
} from './commands.js';
import { ADMIN, ALICE, BOB, Machine, outcomesOf, signerOf, verdict } from './machine.js';

/** Spelled out, since the defaults may change. */
const SETTINGS = {
  ...{ faults: 0, deltaMs: 100, earlyStop: true, maxClockSkewMs: 500, tls: false, featureVersion: 1 },
  ...{ quotaBytes: 10_000_000, checkpointBytes: 2 ** 25 },
  members: [{ id: 'replica-0', publicKey: signerOf(9).publicKey, address: '127.0.0.1:1' }],
  observers: [],
};
const LARGE = 'v'.repeat(1_000_000);

test('feature version 1 gives the digests that it always gave', () => {
  const machine = new Machine(clusterOf({ nonce: new Uint8Array(16), settings: SETTINGS, admins: [ADMIN.publicKey] }));
  const verdicts = new Set<string>();
  const digests: Record<string, string> = {};
  const pin = (stage: string): void => {
    digests[stage] = toHex(machine.head.digest).slice(0, 16);
  };
  const run = (commands: Command[], signer: Signer = ADMIN): void => {
    for (const command of commands) verdicts.add(machine.verdict(command, signer));
  };

  run([put('a', '1'), put('a', '2', { wantPrevious: true }), put('b'), get(ALL, { revision: 2 }), del('b')]);
  run([txn([compare('a', 'VALUE', 'EQUAL', '2')], [put('c'), get(ALL, { sortBy: 'BY_VALUE', reverse: true })])]);
  run([
    put(''),
    put('k'.repeat(LIMITS.keyBytes + 1)),
    put('x', '', { keepValue: true }),
    txn([], [put('a'), del('a')]),
  ]);
  run([put('a', '3', { keepValue: true }), put('a', '', { keepLease: true, lease: 1n })]);
  run([compact(99), compact(3), compact(3), get('a', { revision: 2 })]);
  pin('keys');

  run([grant(ALICE, 'WRITE', 'a'), grant(BOB, 'READ'), { type: 'listGrants' }, revoke(ALICE, 'b'), revoke(ADMIN)]);
  run([grant({ publicKey: new Uint8Array(32) }, 'READ'), grant(BOB, 'READ', 'p'.repeat(STATE_LIMITS.prefixBytes + 1))]);
  machine.load(times(STATE_LIMITS.grantsPerKey - 1, (index) => grant(BOB, 'READ', numbered(index))));
  run([grant(BOB, 'READ', 'one more')]);
  run([put('a'), put('b'), get('b'), compact(4), grant(BOB, 'READ')], ALICE);
  run([grantLease(1n)], BOB);
  pin('access');

  run([grantLease(0n), grantLease(1n), grantLease(1n), grantLease(2n, 2 ** 50), put('l', '', { lease: 1n })]);
  run([renewLease(1n), inspectLease(1n), { type: 'listLeases' }, renewLease(3n)]);
  run([revokeLease(1n), grantLease(3n)], ALICE);
  run([put('m', '', { lease: 3n })]);
  run([revokeLease(3n)], ALICE);
  machine.wait(20_000);
  pin('leases');

  run([grantLease(4n)]);
  machine.load(times(STATE_LIMITS.changeKeys, (index) => put(numbered(index), '', { lease: 4n })));
  run([
    put('n', '', { lease: 4n }),
    del(ALL),
    get(ALL),
    txn(
      [],
      times(4, () => get(ALL, { countOnly: true })),
    ),
  ]);
  const heavy = times(8, () => machine.request(times(3, () => get(ALL, { keysOnly: true }))));
  for (const response of machine.block(...heavy)) {
    if (response.type === 'refusal') verdicts.add(response.reason);
    else for (const { result } of outcomesOf(response)) verdicts.add(verdict(result));
  }
  run([...times(9, (index) => put(`large${index}`, LARGE)), txn([], [get(['large', 'largf'])])]);
  pin('limits');

  run([revokeLease(4n), del(ALL)]);
  run([compact(machine.head.revision - 20)]);
  machine.wait(2 * STATE_LIMITS.historyMs);
  run([{ type: 'checkpoint' }, { type: 'inspectCheckpoints' }]);
  pin('upkeep');

  const change = (epoch: number, changes: object): Command => ({
    type: 'reconfigure',
    epoch,
    settings: { ...SETTINGS, ...changes },
  });
  run([change(1, {}), change(0, { faults: 1 }), change(0, { deltaMs: 0 }), change(0, { deltaMs: 50 })]);
  pin('settings');

  // Only a watch is ever told "revoked", and queues come with feature version 2.
  const wanted = [...Object.keys(FAILURE_REASONS), 'skipped', 'BLOCK_FULL'];
  expect(wanted.filter((each) => !verdicts.has(each))).toEqual(['queue-not-indexed', 'revoked']);
  expect(digests).toEqual({
    keys: '3942e04763e017e1',
    access: '9a22370b9c47b5d4',
    leases: 'c4c2549fda54df7f',
    limits: 'e411f7d4a7a9d788',
    upkeep: '9a025ab18fc1e616',
    settings: '11f8798dd882635a',
  });
});

import { type Command, type Role, utf8 } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { comparison, EVERY_KEY, get, put, remove, txn } from '../src/commands.js';
import { checkHistory, SeededRandom } from '../src/index.js';
import { bruteForce, damage, generate, modelStore, realStore, Script, USERS } from './histories.js';

const [ALICE, BOB] = USERS;
const grant = (publicKey: Uint8Array, role: Role, prefix: string): Command => {
  return { type: 'grant', publicKey, role, prefix: utf8(prefix) };
};
const revoke = (publicKey: Uint8Array, prefix?: string): Command => {
  return { type: 'revoke', publicKey, prefix: prefix === undefined ? undefined : utf8(prefix) };
};
const LEASE: Command = { type: 'grantLease', id: 7n, ttlMs: 3000 };
const LIST: Command = { type: 'listGrants' };

/** Alice may write under "a", and Bob under "b". */
const granted = (): Script => new Script().call(grant(ALICE, 'WRITE', 'a')).call(grant(BOB, 'WRITE', 'b'));

describe('the checker rejects', () => {
  it('any answer to a key after its revocation, unless the calls overlap', () => {
    const { history } = granted().call(revoke(ALICE)).by(ALICE).mistaken(put('a', '1'));
    expect(checkHistory(history)).toHaveProperty('explanation', expect.stringMatching(/with key.*put.*\n.*no grant/));
    const reads = granted().call(revoke(ALICE)).by(ALICE).mistaken(get('a')).history;
    expect(checkHistory(reads).verdict).toBe('violation');
    expect(checkHistory(reads.with(3, { ...reads[3], invokedAt: 4 })).verdict).toBe('linearizable');
    expect(granted().call(revoke(ALICE)).by(ALICE).mistaken(get('a'), BOB).verdict).toBe('violation');
  });

  it('an unanswered write that was invoked after its revocation and took effect', () => {
    const write = put('a', '1');
    const seen = (script: Script): string =>
      script.by(ALICE).unanswered(write).by().secretly(write).call(get('a')).verdict;
    expect(seen(granted())).toBe('linearizable');
    expect(seen(granted().call(revoke(ALICE)))).toBe('violation');
  });

  it.each<[string, Command]>([
    ['a read', get('b')],
    ['a range that leaves the prefix', get(['a', 'b\0'])],
    ['a delete', remove(EVERY_KEY)],
    ['a compare', txn([comparison('b', {})], [])],
    ['the branch that does not run', txn([], [get('a')], [put('b', '1')])],
    ['a compaction', { type: 'compact', revision: 1 }],
    ['a grant', grant(BOB, 'READ', 'a')],
    ["another key's lease", put('a', '1', { lease: 7n })],
    ['a list of all leases', { type: 'listLeases' }],
    ['a list of all grants', LIST],
  ])('%s that should have been denied', (_, command) => {
    expect(granted().call(LEASE).by(ALICE).call(command).verdict).toBe('linearizable');
    expect(granted().call(LEASE).by(ALICE).mistaken(command).verdict).toBe('violation');
  });

  it('a denial that only a revocation could explain', () => {
    const denied = (script: Script): string => script.by(ALICE).mistaken(get('a'), BOB).verdict;
    expect(denied(granted())).toBe('violation');
    expect(
      denied(
        granted()
          .call(grant(ALICE, 'READ', 'c'))
          .unanswered(revoke(ALICE, 'a')),
      ),
    ).toBe('linearizable');
  });

  it('an unanswered grant that takes effect twice', () => {
    const widen = grant(ALICE, 'READ', 'b');
    const script = granted().unanswered(widen).by(ALICE).mistaken(get('b'));
    expect(script.verdict).toBe('linearizable');
    expect(script.by().call(revoke(ALICE, 'b')).by(ALICE).mistaken(get('b')).verdict).toBe('violation');
  });
});

describe('the checker finds an unanswered step that had to come before', () => {
  it.each<[Command, Command]>([
    [LEASE, { type: 'listLeases' }],
    [grant(BOB, 'READ', 'c'), LIST],
    [{ type: 'compact', revision: 3 }, get('a', { revision: 2 })],
  ])("its signer's revocation: $type", (step, witness) => {
    const script = granted().call(put('a', '1')).call(put('a', '2'));
    const promote = grant(ALICE, 'ADMIN', '');
    script
      .call(grant(ALICE, 'READ', 'a'))
      .unanswered(promote)
      .secretly(promote);
    expect(script.by(ALICE).unanswered(step).secretly(step).by().call(revoke(ALICE)).call(witness).verdict).toBe(
      'linearizable',
    );
  });

  it('a grant: a revocation of all grants', () => {
    const script = granted().unanswered(revoke(ALICE)).secretly(revoke(ALICE));
    expect(script.call(grant(ALICE, 'READ', 'c')).call(LIST).verdict).toBe('linearizable');
  });
});

/** Few keys, prefixes and leases, and users that manage each other, so that a short history has steps that interfere. */
function denseCommands(random: SeededRandom) {
  const user = () => random.pick([ALICE, ALICE, BOB]);
  const prefix = () => random.pick(['', 'a']);
  const someGrant = (key: Uint8Array) => grant(key, random.pick(['READ', 'WRITE', 'ADMIN', 'ADMIN']), prefix());
  const key = () => random.pick(['a', 'b']);
  let serial = 0;
  const ofAccess = [
    () => someGrant(user()),
    () => revoke(user(), random.chance(0.6) ? prefix() : undefined),
    () => LIST,
  ];
  const ofKeys = [() => get(key()), () => put(key(), `${++serial}`), () => remove(key())];
  const ofLeases = [
    () => ({ ...LEASE, ttlMs: random.pick([3000, 3000, 150]) }),
    () => ({ type: random.pick(['revokeLease', 'revokeLease', 'renewLease']), id: 7n }),
    () => random.pick([{ type: 'listLeases' }, { type: 'inspectLease', id: 7n, wantKeys: true }]),
    () => put(key(), `${++serial}`, { lease: 7n }),
  ];
  const ofHistory = [() => ({ type: 'compact', revision: 2 }), () => get('a', { revision: 1 }), ofKeys[1]];
  const makers = [...ofAccess, ...random.pick([[], ofKeys, ofLeases, ofLeases, ofHistory])];
  return { initialGrants: () => [someGrant(ALICE), someGrant(BOB)], next: () => random.pick(makers)(), observe() {} };
}

describe('with access control, the checker', () => {
  it('agrees with a brute-force search on small histories, sound and damaged', () => {
    const verdicts = { linearizable: 0, violation: 0, 'gave up': 0 };
    for (let seed = 0; seed < 4000; seed++) {
      const random = new SeededRandom(seed);
      const shape = { length: 9, clients: 3, unknown: 0.4, keys: 2, users: [ALICE, BOB], weights: { access: 60 } };
      const sound = generate(seed, modelStore(), shape, seed % 4 > 0 ? denseCommands(random.fork()) : undefined);
      const history = damage(sound, random);
      const { verdict } = checkHistory(history);
      expect(verdict, `seed ${seed}`).toBe(bruteForce(history) ? 'linearizable' : 'violation');
      verdicts[verdict]++;
    }
    expect(Math.min(verdicts.linearizable, verdicts.violation)).toBeGreaterThan(500);
  });

  it('finds the order of longer histories in which half the outcomes are unknown', () => {
    for (let seed = 0; seed < 4000; seed++) {
      const shape = { length: 20, clients: 3, unknown: 0.5, users: [ALICE, BOB] };
      const history = generate(seed, modelStore(), shape, denseCommands(new SeededRandom(~seed)));
      expect(checkHistory(history).verdict, `seed ${seed}`).toBe('linearizable');
    }
  });

  it('accepts what the state machine does, where users are both allowed and denied every kind of command', () => {
    const met = new Set<string>();
    for (let seed = 0; seed < 40; seed++) {
      const shape = {
        length: 150,
        clients: 4,
        unknown: seed % 2 ? 0.15 : 0,
        users: USERS,
        weights: { access: 30, compact: 6 },
      };
      const history = generate(seed, realStore(), shape);
      expect(checkHistory(history), `seed ${seed}`).toMatchObject({ verdict: 'linearizable' });
      for (const { key, command, outcome } of history) {
        if (key && outcome) met.add(`${command.type} ${outcome.result.reason ?? 'allowed'}`);
      }
    }
    const ofLeases = ['grantLease', 'renewLease', 'revokeLease', 'inspectLease'];
    for (const type of ['range', 'put', 'delete', 'txn', 'compact', 'grant', 'revoke', ...ofLeases]) {
      expect(met).toContain(`${type} allowed`);
      expect(met).toContain(`${type} permission-denied`);
    }
  });

  it('checks 10,000 operations with hundreds of unknown outcomes', () => {
    const shape = { length: 10_000, clients: 8, unknown: 0.02, outageEvery: 1000, users: USERS, permanentUsers: USERS };
    expect(checkHistory(generate(1, modelStore(), shape)).verdict).toBe('linearizable');
  });
});

it('the model and the state machine agree on which ranges lie under a prefix', () => {
  const bounds = [[0], [1], [1, 0], [1, 255], [1, 255, 255], [2], [2, 0], [255], [255, 255]].map((bytes) =>
    Uint8Array.from(bytes),
  );
  for (const prefix of [utf8(''), ...bounds]) {
    const command = { ...grant(ALICE, 'READ', ''), prefix };
    const script = new Script().call(command).by(ALICE);
    for (const start of bounds)
      for (const end of [utf8(''), ...bounds]) script.call({ ...get('a'), range: { start, end } });
    expect(checkHistory(script.history)).toMatchObject({ verdict: 'linearizable' });
  }
});

it('the workload leaves a permanent user a grant, and grants nothing to a user that it revoked wholly', () => {
  let revoked = 0;
  for (let seed = 0; seed < 100; seed++) {
    const store = modelStore();
    const gone = new Set<Uint8Array>();
    const run = (command: Command, nowMs: number, key?: Uint8Array) => {
      if (command.type === 'grant') expect(gone).not.toContain(command.publicKey);
      if (command.type === 'revoke' && !command.prefix) gone.add(command.publicKey);
      const outcome = store.run(command, nowMs, key);
      expect(outcome === undefined).toBe(gone.has(key));
      return outcome;
    };
    generate(
      seed,
      { run },
      { length: 200, clients: 4, unknown: 0.1, users: USERS, permanentUsers: [ALICE], weights: { access: 60 } },
    );
    expect(gone).not.toContain(ALICE);
    revoked += gone.size;
  }
  expect(revoked).toBeGreaterThan(20);
});

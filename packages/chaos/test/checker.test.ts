import { type Command, toByteString } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { comparison, EVERY_KEY, get, put, remove, txn } from '../src/commands.js';
import { checkHistory, type Operation, SeededRandom } from '../src/index.js';
import { apply, EMPTY_STATE, eventsOf, type Past } from '../src/linearizability/model.js';
import { bruteForce, damage, generate, modelStore, realStore, Script } from './histories.js';

const grant = (id: bigint, ttlMs = 3000): Command => ({ type: 'grantLease', id, ttlMs });
const renew = (id: bigint): Command => ({ type: 'renewLease', id });
const revoke = (id: bigint): Command => ({ type: 'revokeLease', id });

describe('the checker rejects', () => {
  it('a stale read that claims the current revision', () => {
    const script = new Script().call(put('a', '1')).call(put('a', '2'));
    const result = checkHistory(script.call(get('a'), get('a', { revision: 2 })).history);
    expect(result).toMatchObject({ verdict: 'violation', suspects: [script.history[2]] });
    expect(result).toHaveProperty('explanation', expect.stringMatching(/get "a" -> \["a"="1".*\n.*gives \["a"="2"/));
  });

  it('a revision that goes back, unless the calls overlap', () => {
    const script = new Script().call(put('a', '1'));
    script.store = realStore();
    const [write, read] = script.call(get('a')).history as [Operation, Operation];
    expect(checkHistory([write, read])).toHaveProperty('explanation', expect.stringContaining('back from 2 to 1'));
    expect(checkHistory([write, { ...read, invokedAt: 1 }]).verdict).toBe('linearizable');
  });

  it('a lost write', () => {
    const script = new Script().call(put('a', '1'));
    script.store = realStore();
    expect(script.call(put('b', '2')).verdict).toBe('violation');
  });

  it('a second execution, whether or not anyone saw the value', () => {
    const write = put('a', '1');
    for (const read of [get('a'), get('b')]) {
      expect(new Script().unanswered(write).secretly(write).call(read).verdict).toBe('linearizable');
      expect(new Script().unanswered(write).secretly(write, write).call(read).verdict).toBe('violation');
      expect(new Script().call(write).secretly(write).call(read).verdict).toBe('violation');
    }
  });

  it('a transaction that is applied in part, or in two revisions', () => {
    const [first, second] = [put('a', '1'), put('b', '2')];
    const begun = (): Script => new Script().unanswered(txn([], [first, second]));
    expect(begun().secretly(first).call(get(EVERY_KEY)).verdict).toBe('violation');
    expect(begun().secretly(first, second).call(get(EVERY_KEY)).verdict).toBe('violation');
  });

  it('two winners of one compare', () => {
    const create = (value: string): Command => txn([comparison('a', { field: 'VERSION' })], [put('a', value)]);
    expect(new Script().call(create('1')).call(create('2'), txn([], [put('a', '2')])).verdict).toBe('violation');
  });

  it('a write that is seen before it was invoked', () => {
    expect(new Script().secretly(put('a', '1')).call(get('a')).unanswered(put('a', '1')).verdict).toBe('violation');
  });

  it('a rewritten past, and a compaction that nobody asked for', () => {
    const written = (): Script => new Script().call(put('a', '1')).call(put('a', '2'));
    const [old, compact] = [get('a', { revision: 2 }), { type: 'compact', revision: 3 } as const];
    expect(written().call(old, get('a')).verdict).toBe('violation');
    expect(written().secretly(compact).call(old).verdict).toBe('violation');
    expect(written().unanswered(compact).secretly(compact).call(old).verdict).toBe('linearizable');
  });

  const leased = (): Script => new Script().call(grant(7n)).call(put('a', '1', { lease: 7n }));

  it('an early expiry, unless the slack covers it or times are not checked', () => {
    const { history } = leased().wait(2500).secretly(revoke(7n)).call(get('a'));
    expect(checkHistory(history, { clockSlackMs: 400 }).verdict).toBe('violation');
    expect(checkHistory(history, { clockSlackMs: 500 }).verdict).toBe('linearizable');
    expect(checkHistory(history, { checkLeaseTimes: false }).verdict).toBe('linearizable');
  });

  it('an expiry that ignores a renewal', () => {
    const renewed = leased().wait(2500).call(renew(7n));
    expect(renewed.wait(1000).secretly(revoke(7n)).call(get('a')).verdict).toBe('violation');
  });

  it("an expiry that leaves one of the lease's keys", () => {
    const script = leased().call(put('b', '2', { lease: 7n }));
    const { history } = script.secretly(remove('a')).call(get(EVERY_KEY));
    expect(checkHistory(history, { checkLeaseTimes: false }).verdict).toBe('violation');
  });
});

describe('the checker', () => {
  it('finds the unanswered grant of a lease whose id the store chose', () => {
    const script = new Script().unanswered(grant(0n)).secretly(grant(0n)).call({ type: 'listLeases' });
    expect(script.verdict).toBe('linearizable');
    expect(script.secretly(grant(0n)).call({ type: 'listLeases' }).verdict).toBe('violation');
  });

  it('accepts what the state machine does, for a workload that reaches every kind of result', () => {
    const kinds = new Set<string>();
    for (let seed = 0; seed < 40; seed++) {
      const history = generate(seed, realStore(), { length: 80, clients: 4, unknown: 0.15, stepMs: 300 });
      expect(checkHistory(history), `seed ${seed}`).toMatchObject({ verdict: 'linearizable' });
      for (const { outcome } of history) {
        if (outcome) kinds.add(outcome.result.type === 'failure' ? outcome.result.reason : outcome.result.type);
      }
    }
    const failures = ['compacted', 'future-revision', 'key-not-found', 'lease-not-found'];
    expect(kinds).toEqual(new Set(['range', 'put', 'delete', 'txn', 'done', 'lease', 'leases', ...failures]));
  });

  it('agrees with a brute-force search on small histories, sound and damaged', () => {
    const verdicts = { linearizable: 0, violation: 0, 'gave up': 0 };
    for (let seed = 0; seed < 3000; seed++) {
      const random = new SeededRandom(seed);
      const weights = random.pick([{}, { lease: 150 }, { compact: 30, oldRead: 30 }]);
      const shape = { length: 9, clients: 3, unknown: 0.3, keys: 2, leaseTtlMs: 150, weights };
      const history = damage(generate(seed, modelStore(), shape), random);
      const { verdict } = checkHistory(history);
      expect(verdict, `seed ${seed}`).toBe(bruteForce(history) ? 'linearizable' : 'violation');
      verdicts[verdict]++;
    }
    expect(Math.min(verdicts.linearizable, verdicts.violation)).toBeGreaterThan(500);
  });

  it('checks 100,000 operations with thousands of unknown outcomes', () => {
    const history = generate(1, modelStore(), { length: 100_000, clients: 8, unknown: 0.02, outageEvery: 1000 });
    expect(history.filter(({ outcome }) => !outcome).length).toBeGreaterThan(2000);
    expect(checkHistory(history).verdict).toBe('linearizable');
  });

  it('finds one wrong answer at the end of a long history with unknown outcomes', () => {
    const history = generate(1, modelStore(), { length: 5000, clients: 8, unknown: 0.02, outageEvery: 1000 });
    const seen = history.findLast(({ outcome }) => outcome?.result.type === 'put' && outcome.result.previous);
    const forged = history.map((operation) =>
      operation === seen && operation.outcome
        ? { ...operation, outcome: { ...operation.outcome, result: { type: 'put' } as const } }
        : operation,
    );
    expect(checkHistory(forged)).toMatchObject({ verdict: 'violation' });
  });

  it('gives up, and does not pass, when its steps run out', () => {
    const history = generate(1, modelStore(), { length: 200, clients: 4, unknown: 0.1 });
    expect(checkHistory(history, { maxSteps: 50 }).verdict).toBe('gave up');
  });
});

it('the model gives the events of a revision', () => {
  let state = EMPTY_STATE;
  let past: Past = [[], []];
  for (const command of [put('a', '1'), txn([], [remove('a'), put('b', '2')])]) {
    [state] = apply(state, past, { command, invokedAt: 0 });
    past = [...past, state.keys];
  }
  const events = eventsOf(past, 3).map(({ key, entry, previous }) => [
    toByteString(key),
    entry?.version,
    previous?.version,
  ]);
  expect(events).toEqual([
    ['b', 1, undefined],
    ['a', undefined, 1],
  ]);
});

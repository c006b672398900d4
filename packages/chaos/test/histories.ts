// Histories from the real state machine, and a search too simple to be wrong.
import type { Command, Outcome } from '#wire';
import { Machine, outcomesOf } from '../../state/test/machine.js';
import type { Operation } from '../src/check/history.js';
import { explains } from '../src/check/match.js';
import { apply, EMPTY_STATE, endLease, type Past, type State } from '../src/check/model.js';
import { Random, Workload, type WorkloadOptions } from '../src/index.js';

export interface Store {
  run(command: Command, nowMs: number): Outcome | undefined;
}

export function realStore(): Store {
  const machine = new Machine();
  const startMs = machine.nowMs;
  return {
    run(command, nowMs) {
      machine.nowMs = startMs + nowMs;
      return outcomesOf(machine.block(machine.request([command]))[0])[0];
    },
  };
}

/** Much quicker than the real one, for long histories. */
export function modelStore(): Store {
  let state = EMPTY_STATE;
  const past = [[], state.keys];
  const become = (next: State): void => {
    state = next;
    past[state.revision] = state.keys;
  };
  return {
    run(command, nowMs) {
      for (const { id, startedAt, ttlMs } of state.leases) if (startedAt + ttlMs <= nowMs) become(endLease(state, id));
      const [next, result] = apply(state, past, { command, invokedAt: nowMs });
      become(next);
      return { revision: state.revision, result };
    },
  };
}

export interface Shape extends WorkloadOptions {
  readonly length: number;
  readonly clients: number;
  /** The share of calls that go unanswered. Half of those take effect, some of them much later. */
  readonly unknown: number;
  /** Every so many calls, all clients go unanswered at once. */
  readonly outageEvery?: number;
  readonly stepMs?: number;
}

export function generate(seed: number, store: Store, shape: Shape): Operation[] {
  const { length, clients, unknown, outageEvery = Infinity, stepMs = 100 } = shape;
  const random = new Random(seed);
  const workload = new Workload(random.fork(), shape);
  const history: Operation[] = [];
  const agenda: { at: number; run: (now: number) => void }[] = [];
  const after = (now: number, maxMs: number, run: (now: number) => void): void => {
    agenda.push({ at: now + random.between(0, maxMs), run });
    agenda.sort((a, b) => b.at - a.at);
  };
  let invoked = 0;

  function invoke(client: number, invokedAt: number): void {
    if (invoked++ >= length) return;
    const command = workload.next(client);
    const finish = (completedAt: number, outcome?: Outcome): void => {
      history.push({ client, command, invokedAt, completedAt: outcome && completedAt, outcome });
      workload.observe(command, outcome);
      after(completedAt, stepMs, (now) => invoke(client, now));
    };
    if (random.chance(unknown) || invoked % outageEvery >= outageEvery - clients) {
      if (random.chance(0.5)) after(invokedAt, stepMs * random.pick([1, 1, 20]), (now) => store.run(command, now));
      return after(invokedAt, 2 * stepMs, finish);
    }
    after(invokedAt, stepMs, (ranAt) => {
      const outcome = store.run(command, ranAt);
      after(ranAt, stepMs, (now) => finish(now, outcome));
    });
  }

  for (let client = 0; client < clients; client++) invoke(client, 0);
  for (let next = agenda.pop(); next; next = agenda.pop()) next.run(next.at);
  return history;
}

/** Tries every order, with every expiry at every place. It skips only unanswered calls that do nothing. */
export function bruteForce(left: readonly Operation[], state = EMPTY_STATE, before: Past = [[]]): boolean {
  if (left.every(({ outcome }) => !outcome)) return true;
  const past = [...before.slice(0, state.revision), state.keys];
  const deadline = Math.min(...left.map(({ completedAt }) => completedAt ?? Infinity));
  const byOperation = left.some((operation) => {
    if (operation.invokedAt > deadline) return false;
    const transition = apply(state, past, operation);
    if (operation.outcome ? !explains(transition, operation.outcome) : transition[0] === state) return false;
    const others = left.filter((other) => other !== operation);
    return bruteForce(others, transition[0], past);
  });
  const due = state.leases.filter(({ startedAt, ttlMs }) => startedAt + ttlMs <= deadline);
  return byOperation || due.some(({ id }) => bruteForce(left, endLease(state, id), past));
}

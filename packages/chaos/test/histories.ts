// Histories from the real state machine, and a search too simple to be wrong.
import { type Command, equalBytes, type Outcome } from '@strongkv/wire';
import { ADMIN, Machine, outcomesOf, signerOf } from '../../state/test/machine.js';
import { checkHistory, SeededRandom, Workload, type WorkloadOptions } from '../src/index.js';
import type { Operation } from '../src/linearizability/history.js';
import { explains } from '../src/linearizability/match.js';
import {
  apply,
  EMPTY_STATE,
  endLease,
  initialState,
  NO_ANSWER,
  type Past,
  type State,
} from '../src/linearizability/model.js';

const SIGNERS = [2, 3, 4].map(signerOf);
export const USERS = SIGNERS.map(({ publicKey }) => publicKey);

export interface Store {
  /** Undefined if the key has no grant. */
  run(command: Command, nowMs: number, key?: Uint8Array): Outcome | undefined;
}

export function realStore(): Store {
  const machine = new Machine();
  const startMs = machine.nowMs;
  return {
    run(command, nowMs, key) {
      machine.nowMs = startMs + nowMs;
      const signer = SIGNERS.find(({ publicKey }) => key && equalBytes(publicKey, key)) ?? ADMIN;
      const [response] = machine.block(machine.request([command], {}, signer));
      return response?.type === 'refusal' && response.reason === 'UNKNOWN_KEY' ? undefined : outcomesOf(response)[0];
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
    run(command, nowMs, key) {
      for (const { id, startedAt, ttlMs } of state.leases) if (startedAt + ttlMs <= nowMs) become(endLease(state, id));
      const [next, result] = apply(state, past, { key, command, invokedAt: nowMs });
      become(next);
      return result === NO_ANSWER ? undefined : { revision: state.revision, result };
    },
  };
}

export interface Shape extends WorkloadOptions {
  readonly length: number;
  /** The last of them sign with the keys of `users`. */
  readonly clients: number;
  /** The share of calls that go unanswered. Half of those take effect, some of them much later. */
  readonly unknown: number;
  /** Every so many calls, all clients go unanswered at once. */
  readonly outageEvery?: number;
  readonly stepMs?: number;
}

type Commands = Pick<Workload, 'initialGrants' | 'next' | 'observe'>;

export function generate(seed: number, store: Store, shape: Shape, commands?: Commands): Operation[] {
  const { length, clients, unknown, outageEvery = Infinity, stepMs = 100, users = [] } = shape;
  const random = new SeededRandom(seed);
  const workload = commands ?? new Workload(random.fork(), shape);
  const history: Operation[] = [];
  const agenda: { at: number; run: (now: number) => void }[] = [];
  const after = (now: number, maxMs: number, run: (now: number) => void): void => {
    agenda.push({ at: now + random.between(0, maxMs), run });
    agenda.sort((a, b) => b.at - a.at);
  };
  let invoked = 0;

  function invoke(client: number, invokedAt: number): void {
    if (invoked++ >= length) return;
    const key = users[clients - 1 - client];
    const command = workload.next(client, key);
    const finish = (completedAt: number, outcome?: Outcome): void => {
      history.push({ client, key, command, invokedAt, completedAt: outcome && completedAt, outcome });
      workload.observe(command, outcome);
      after(completedAt, stepMs, (now) => invoke(client, now));
    };
    if (random.chance(unknown) || invoked % outageEvery >= outageEvery - clients) {
      if (random.chance(0.5)) after(invokedAt, stepMs * random.pick([1, 1, 20]), (now) => store.run(command, now, key));
      return after(invokedAt, 2 * stepMs, finish);
    }
    after(invokedAt, stepMs, (ranAt) => {
      const outcome = store.run(command, ranAt, key);
      after(ranAt, stepMs, (now) => finish(now, outcome));
    });
  }

  for (const command of workload.initialGrants()) {
    const outcome = store.run(command, 0);
    history.push({ client: 0, command, invokedAt: history.length - 100, completedAt: history.length - 100, outcome });
    workload.observe(command, outcome);
  }
  for (let client = 0; client < clients; client++) invoke(client, 0);
  for (let next = agenda.pop(); next; next = agenda.pop()) next.run(next.at);
  return history;
}

/** Tries every order, with every expiry at every place. It skips only unanswered calls that do nothing. */
export function bruteForce(left: readonly Operation[], state = initialState(left), before: Past = [[]]): boolean {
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

/** Calls one after another on the real state machine, which a test can make misbehave. */
export class Script {
  readonly history: Operation[] = [];
  now = 0;
  private key: Uint8Array | undefined;

  constructor(public store: Store = realStore()) {}

  /** The calls that follow are signed with this key, or else by the admin. */
  by(key?: Uint8Array): this {
    this.key = key;
    return this;
  }

  /** The store runs the call with the rights of another key, or else of the admin. */
  mistaken(command: Command, takenFor?: Uint8Array): this {
    return this.record(command, this.store.run(command, this.now, takenFor));
  }

  /** The client asks for `command`, and the store runs `instead`. */
  call(command: Command, instead = command): this {
    return this.record(command, this.store.run(instead, this.now, this.key));
  }

  private record(command: Command, outcome: Outcome | undefined): this {
    this.history.push({ client: 0, key: this.key, command, invokedAt: this.now, completedAt: this.now + 1, outcome });
    return this.wait(2);
  }

  unanswered(command: Command): this {
    this.history.push({
      client: 1,
      key: this.key,
      command,
      invokedAt: this.now,
      completedAt: undefined,
      outcome: undefined,
    });
    return this.wait(2);
  }

  secretly(...commands: Command[]): this {
    for (const command of commands) this.store.run(command, this.now, this.key);
    return this;
  }

  wait(ms: number): this {
    this.now += ms;
    return this;
  }

  get verdict(): string {
    return checkHistory(this.history).verdict;
  }
}

/** Drops, moves, repeats or alters an operation or two. The result may or may not still have an order. */
export function damage(history: Operation[], random: SeededRandom): Operation[] {
  let damaged = history;
  for (let times = random.between(0, 2); times > 0; times--) {
    const victim = random.pick(damaged);
    const { invokedAt, completedAt, outcome, command, key } = victim;
    const shift = random.between(-400, 400);
    const replacements: Operation[][] = [
      [],
      [{ ...victim, invokedAt: invokedAt + shift, completedAt: outcome && (completedAt ?? 0) + shift }],
      [{ ...victim, outcome: outcome && { ...outcome, revision: outcome.revision + random.pick([-1, 1]) } }],
      [{ ...victim, command: random.pick(damaged).command }],
      [victim, { client: 9, key, command, invokedAt: invokedAt + shift, completedAt: undefined, outcome: undefined }],
    ];
    if (history.some((operation) => operation.key)) replacements.push([{ ...victim, key: random.pick(damaged).key }]);
    damaged = damaged.flatMap((operation) => (operation === victim ? random.pick(replacements) : [operation]));
  }
  return damaged;
}

// Deliberate breaks of the protocol, which the simulator must catch. Each is an edit of one compiled module, made as
// it loads, so the product holds no switch that could turn a safeguard off.
import type { ScenarioOptions } from '../simulator/scenario.js';

export interface Edit {
  /** Under dist/. */
  readonly module: string;
  /** Must occur exactly once, so that a mutant cannot silently stop being one. */
  readonly find: string;
  readonly replace: string;
}

export interface Mutant {
  readonly name: string;
  readonly edits: readonly Edit[];
  /** Where the safeguard matters. It only shortens the search. */
  readonly where: ScenarioOptions;
}

const consensus = (file: string, find: string, replace: string): Edit[] => [
  { module: `replica/src/consensus/${file}.js`, find, replace },
];

/** Nothing goes wrong but that the first two senders lie, and messages take no time or all of Δ. */
const TWO_LYING_SENDERS: ScenarioOptions = {
  replicas: 5,
  promise: 'bounded-delay',
  fixed: {
    ...{ faults: 2, liars: [0, 1], liarStyle: 'schemers', shaky: [], changes: [], events: [] },
    ...{ earlyStop: true, latency: 'edge', syncMs: 0, stormMs: 500 },
  },
};

export const MUTANTS: readonly Mutant[] = [
  {
    name: 'early quorum lowered to Q',
    edits: [{ module: 'wire/src/cluster.js', find: 'Math.max(n - t, Math.floor((n + t) / 2) + 1)', replace: 'n - t' }],
    where: { replicas: 3, promise: 'bounded-delay' },
  },
  {
    name: 'no relay',
    edits: consensus('round', "this.announce({ type: 'relay'", "void ({ type: 'relay'"),
    where: { replicas: 3, promise: 'bounded-delay' },
  },
  {
    name: 'a wait of Δ before deciding',
    edits: consensus(
      'round',
      '(this.broadcast.phases - 1) * this.context.timing.phaseMs',
      'this.context.cluster.deltaMs',
    ),
    where: TWO_LYING_SENDERS,
  },
  {
    name: 'no quiet time',
    edits: consensus('timing', 'quietMs: 2 * deltaMs', 'quietMs: 0'),
    where: TWO_LYING_SENDERS,
  },
  {
    name: 'no lock check',
    edits: consensus('judge', "return this.refuse('locked elsewhere', 'we are locked on another block');", ';'),
    where: TWO_LYING_SENDERS,
  },
  {
    name: 'locks not sent on',
    edits: consensus('consensus', 'this.context.broadcast(lockMessage);', ';'),
    where: TWO_LYING_SENDERS,
  },
  {
    name: 'a commit vote in an old view',
    edits: consensus(
      'consensus',
      'this.standing.takeLock({ certificate, block });',
      `this.standing.takeLock({ certificate, block });
       new this.attempt.round.constructor(this.context, certificate.statement.instance).vote('COMMIT', block.hash);`,
    ),
    where: TWO_LYING_SENDERS,
  },
  {
    name: 'no horizon',
    edits: consensus('standing', 'this.height <= this.atRestart.horizon', 'false'),
    where: { replicas: 3, promise: 'any-delay' },
  },
  {
    name: 'a lock that is not synced',
    edits: consensus(
      'standing',
      'horizon: this.height + 1 }, isStored ? undefined : block, true)',
      'horizon: this.record.horizon }, isStored ? undefined : block, false)',
    ),
    where: { replicas: 3, promise: 'any-delay' },
  },
  {
    name: 'a client that takes one reply',
    edits: [
      { module: 'client/src/core/tally.js', find: 'backers.length < this.quorum', replace: 'backers.length < 1' },
    ],
    where: { replicas: 3, promise: 'bounded-delay' },
  },
  {
    name: 'a snapshot that is not checked',
    edits: [
      {
        module: 'wire/src/snapshots.js',
        find: 'return equalBytes(manifest',
        replace: 'return true || equalBytes(manifest',
      },
    ],
    where: { replicas: 4, promise: 'any-delay', checkpoints: true },
  },
  {
    name: 'no deduplication',
    edits: [
      { module: 'state/src/execute.js', find: 'session && (yield* session.recall(request))', replace: 'undefined' },
    ],
    where: { replicas: 3 },
  },
  {
    name: 'reads that skip the log on a bare majority',
    edits: [{ module: 'wire/src/cluster.js', find: 'Math.max(majority, n + t + 1 - majority)', replace: 'majority' }],
    where: { replicas: 3, promise: 'bounded-delay' },
  },
  {
    name: 'a watch that takes one reply',
    edits: [
      { module: 'client/src/core/poll-vote.js', find: 'length >= cluster.quorums.majority', replace: 'length >= 1' },
    ],
    where: { replicas: 3, promise: 'bounded-delay' },
  },
  {
    name: 'a watch whose quiet takes in the block that ends it',
    edits: [
      {
        module: 'replica/src/node/watch-desk.js',
        find: 'endQuietAt(this.seen.revision)',
        replace: 'endQuietAt(head.revision)',
      },
    ],
    where: { replicas: 3 },
  },
];

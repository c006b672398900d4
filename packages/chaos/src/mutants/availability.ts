// Breaks of the rules that keep one liar or one client from halting the cluster or shutting a key out.
import { DELTA_MS } from '../simulator/scenarios/scenario.js';
import { consensus, type Mutant, node } from './mutant.js';
import { FOUNDER_DEFECTS, lyingSenders, spelledOut } from './scenarios.js';

export const AVAILABILITY_MUTANTS: readonly Mutant[] = [
  {
    name: "a finished epoch's log taken on its certificates alone",
    edits: [
      ...node('catch-up/history-verifier', 'return height < (this.latest', 'return false && height < (this.latest'),
      ...node(
        'catch-up/block-fetcher',
        'new CertificateVerifier(this.cluster,',
        'new CertificateVerifier(clusterAtHeight(this.cluster, height),',
      ),
      ...node('catch-up/block-fetcher', '{ CertificateVerifier,', '{ clusterAtHeight, CertificateVerifier,'),
    ],
    where: FOUNDER_DEFECTS,
    caughtAs: ['fork'],
  },
  {
    name: "a halt on a finished epoch's second end",
    edits: consensus('epoch-manager', "type: 'conflict'", "type: 'fork'"),
    where: FOUNDER_DEFECTS,
    // The replica stops, and gives a fork as its reason.
    caughtAs: ['fork'],
  },
  {
    name: 'a timeout that pauses while execution lags',
    edits: consensus(
      'view-timer',
      'executedHeight >= wait.heightAtDeadline || this.clockMs >= dueMs + this.context.timing.maxLagMs',
      'executedHeight >= height - 1',
    ),
    where: lyingSenders(
      2,
      {},
      { censorship: { tactic: 'junk', paceMs: 0.8 * DELTA_MS, starved: [4] }, probeAtMs: 400 },
    ),
    caughtAs: ['no progress'],
  },
  {
    name: 'order of arrival in place of the fair order',
    edits: node(
      'mempool/mempool',
      'if (this.isOthersTurn) {',
      `return block.fillFrom([['', [...this.entries.values()].map(({ request }) => request)]]).requests;
       {`,
    ),
    where: spelledOut({
      ...{ replicas: 1, faults: 0, syncMs: 20, callsPerClient: 1 },
      flood: { kind: 'ordered reads', skipsSender: false, headStartMs: 2 * DELTA_MS },
    }),
    caughtAs: ['no progress'],
  },
  {
    name: 'a refusal from an older state',
    edits: node(
      'execution/executor',
      'this.head.height < Math.max(this.reachedHeight, this.committedHeight - 1)',
      'false',
    ),
    where: spelledOut({
      ...{ shaky: [3], users: 1, syncMs: 5, callsPerClient: 12, stormMs: 3000 },
      events: [{ type: 'damage', atMs: 2000, forMs: 10, replica: 3, kind: 'state' }],
    }),
    caughtAs: ['valid key refused'],
  },
];

// Breaks of the checks on what a block or a snapshot holds, and of the rules by which a request runs once.
import { consensus, edit, type Mutant, node } from './mutant.js';
import { oneLiar, only } from './scenarios.js';

export const BLOCK_MUTANTS: readonly Mutant[] = [
  {
    name: "clients' signatures in a block that are not checked",
    edits: consensus('block-rules', 'mempool.isAuthentic(request)', 'true'),
    where: oneLiar({ flaw: 0.5, flaws: ['forgedRequest'] }),
  },
  {
    name: "another cluster's request in a block",
    edits: consensus('block-rules', 'equalBytes(request.clusterId, cluster.id)', 'true'),
    where: oneLiar({ flaw: 0.5, flaws: ['foreignRequest'] }),
  },
  {
    name: "clients' signatures in a handover that are not checked",
    edits: node('mempool/admission', 'this.mempool.isAuthentic(each)', 'true'),
    where: oneLiar({ moves: ['handOverForgery'] }, { liars: [3] }),
  },
  {
    name: 'a snapshot that is not checked',
    edits: edit('wire/src/protocol/snapshots', 'return equalBytes(manifest', 'return true || equalBytes(manifest'),
    where: oneLiar(
      {},
      {
        ...{ liars: [1], shaky: [3], checkpointBytes: 256, callsPerClient: 12, stormMs: 3000 },
        events: [{ type: 'damage', atMs: 2000, forMs: 0, replica: 3, kind: 'state and snapshots' }],
      },
    ),
  },
  {
    name: 'no deduplication',
    edits: edit('state/src/execution/execute', 'session && (yield* session.recall(request))', 'undefined'),
    where: oneLiar({}),
  },
  {
    name: 'a session that is forgotten before its requests expire',
    edits: edit('state/src/execution/client-session', 'record.lastExpiryMs < state.head.timeMs', 'true'),
    where: oneLiar(
      { move: 0 },
      { ...{ clients: 1, callsPerClient: 100, stormMs: 9000 }, workload: { weights: only({ put: 1 }) } },
    ),
  },
  {
    name: 'an expired request that runs',
    edits: edit('state/src/execution/execute', 'request.expiresAtMs < nowMs', 'false'),
    where: oneLiar({ move: 0 }, { callsPerClient: 1, stormMs: 9000, workload: { weights: only({ put: 1 }) } }),
  },
  {
    name: 'a block that names any checkpoint',
    edits: consensus('block-rules', '!sameCheckpoint(header.checkpoint, parent.certified)', 'false'),
    where: oneLiar({ flaw: 0.3, flaws: ['otherCheckpoint'] }, { checkpointBytes: 256 }),
  },
  {
    name: 'a block that announces any members',
    edits: consensus('block-rules', '!areSame(header.nextSettings, parent.nextSettings)', 'false'),
    where: oneLiar(
      { flaw: 1, flaws: ['takeOver'], move: 0 },
      { changes: [{ members: [3, 2, 1, 0], observers: [], faults: 1, earlyStop: true }] },
    ),
  },
];

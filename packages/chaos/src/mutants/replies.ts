// Breaks of the client's vote, and of the guards on what a replica answers without the log.
import { edit, type Mutant, node } from './mutant.js';
import { LAGGARD_TAKES_OVER, lyingSenders, MOSTLY_READS, oneLiar, powerCuts, spelledOut } from './scenarios.js';

export const REPLY_MUTANTS: readonly Mutant[] = [
  {
    name: 'a client that takes one reply',
    edits: edit('client/src/core/requests/reply-vote', 'backers.length < this.quorum', 'backers.length < 1'),
    where: lyingSenders(1, { invent: 0.5 }),
  },
  {
    name: 'reads that skip the log on a bare majority',
    edits: edit('wire/src/cluster/cluster', 'Math.max(majority, n + t + 1 - majority)', 'majority'),
    where: lyingSenders(1, {}, { clients: 4, callsPerClient: 20, stormMs: 2000, workload: MOSTLY_READS }),
  },
  {
    name: "reads at an epoch's end",
    edits: edit(
      'state/src/execution/execute',
      'head.nextSettings !== undefined || head.epoch < cluster.epoch',
      'false',
    ),
    where: oneLiar(
      { partitionsEpochs: true },
      {
        ...{ shaky: [1, 2, 3], clients: 4, callsPerClient: 40, stormMs: 3000, workload: MOSTLY_READS },
        changes: [{ members: [3], observers: [], faults: 0, earlyStop: true }],
      },
    ),
  },
  {
    name: 'reads just after a restart',
    edits: node('replica-node', 'Math.max(persisted.record.horizon, executor.reachedHeight)', '0'),
    where: powerCuts([0, 1, 2], 'after an answer', { workload: MOSTLY_READS }),
  },
  {
    name: 'a reply from another epoch',
    edits: edit('client/src/core/requests/inflight-request', 'reply.epoch !== this.context.cluster.epoch', 'false'),
    where: LAGGARD_TAKES_OVER,
  },
  {
    name: 'a watch that takes one reply',
    edits: edit('client/src/core/watches/poll-vote', 'length >= cluster.quorums.majority', 'length >= 1'),
    where: lyingSenders(1, { invent: 0.5 }),
  },
  {
    name: 'a watch whose quiet takes in the block that ends it',
    edits: node('clients/watch-service', 'endQuietAt(this.seen.revision)', 'endQuietAt(head.revision)'),
    where: spelledOut({ latency: 'mixed' }),
  },
];

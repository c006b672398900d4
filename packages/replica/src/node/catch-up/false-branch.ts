// Takes a replica off a history that the keys of a finished epoch made up, on the word of its cluster file.
// This runs before there is a node, so nothing is signed or answered meanwhile.
import { type Disk, type Store, TABLES } from '@strongkv/storage';
import { type Cluster, type Commit, clusterInEpoch, equalBytes, transitionsSince } from '@strongkv/wire';
import { epochOfCommit, hashOf, heightOf } from '../../consensus/hard-state.js';
import { EvidenceLog } from '../evidence-log.js';
import { heightKey, Journal } from '../journal.js';
import type { Ports } from '../ports.js';
import { LogPruner } from '../snapshots/log-pruner.js';

const SWEEP_STEP = { maxRows: 512, maxBytes: 4 * 1024 * 1024 };

interface FalseBranch {
  /** The cluster as the replica has followed it. */
  readonly followed: Cluster;
  /** The file's end of the epoch in which the replica left the true history. */
  readonly transition: Commit;
  /** What that epoch's keys signed against it. Undefined if the replica stopped for a fork further down. */
  readonly rival: Commit | undefined;
  /** From here on, nothing in the log is of use. Below, the chain from the transition tells true blocks from false. */
  readonly fromHeight: number;
}

const isSame = (a: Commit, b: Commit): boolean => equalBytes(hashOf(a), hashOf(b));

/** The first transition in the file in whose place the replica has followed another. */
export function firstDisputedTransition(followed: Cluster, fromFile: Cluster): Commit | undefined {
  const own = transitionsSince(followed, 0);
  return transitionsSince(fromFile, 0).find((each, epoch) => !isSame(each, own[epoch] ?? each));
}

function findFalseBranch(journal: Journal, fromFile: Cluster): FalseBranch | undefined {
  const { epoch, commit: last } = journal.loadRecord();
  const [next] = transitionsSince(fromFile, epoch);
  // The replica may have voted in any epoch up to its own, and a vote does not say on which branch.
  if (next === undefined) return undefined;
  const followed = journal.loadCluster(clusterInEpoch(fromFile, 0), epoch);
  const transition = firstDisputedTransition(followed, fromFile) ?? next;
  const height = heightOf(transition);
  const [falseEnd] = transitionsSince(followed, epochOfCommit(transition));
  const beyond = falseEnd ?? (last && heightOf(last) >= height ? last : undefined);
  if (beyond === undefined && !journal.hasForkSince(epoch) && !journal.isLeavingBranch) return undefined;
  // One of the same height can convict those who signed both.
  const stored = journal.commitAt(height);
  const isRival = stored && epochOfCommit(stored) === epochOfCommit(transition) && !isSame(stored, transition);
  const fromHeight = Math.min(height, heightOf(falseEnd ?? transition));
  return { followed, transition, rival: isRival ? stored : beyond, fromHeight };
}

/**
 * Leaves the disk as a newcomer's in the file's epoch, but for its evidence and the older part of its log. Calls
 * `onEnd` at once if there is no false branch. The voting record changes last, so after a crash all is done again.
 */
export function setAsideFalseBranch(disk: Disk, fromFile: Cluster, report: Ports['report'], onEnd: () => void): void {
  const journal = new Journal(disk.journal);
  const branch = findFalseBranch(journal, fromFile);
  if (branch === undefined) return onEnd();
  const { followed, transition, rival, fromHeight } = branch;
  const epoch = epochOfCommit(transition);

  if (!journal.isLeavingBranch) {
    journal.setAsideEvidenceAfter(epoch, followed.allReplicas);
    if (rival) new EvidenceLog({ cluster: fromFile }, journal, { report }).addConflict(transition, rival);
    journal.beginLeavingBranch(transition, rival);
  }
  report({ type: 'misled', epoch, fromHeight });
  const pruner = new LogPruner(disk.journal);
  const { kept } = pruner;
  // The node's rebuild removes the other snapshots. It would trust this one at height 0, as a restored cluster's first.
  if (kept) disk.snapshotStore.remove(kept.height);
  const finish = (): void => journal.finishLeavingBranch(transitionsSince(fromFile, epoch), onEnd);
  const deleteLog = (): void =>
    deleteFrom(disk.journal, TABLES.blocks, fromHeight, () =>
      deleteFrom(disk.journal, TABLES.commits, fromHeight, finish),
    );
  pruner.forget(() => disk.resetState(deleteLog));
}

/** By scans, since a false log may skip any number of heights. */
function deleteFrom(store: Store, table: string, height: number, onEnd: () => void): void {
  const to = `${table}\xff`;
  const step = (from: string): void =>
    store.scan({ from, to, reverse: false, ...SWEEP_STEP }, ({ rows }) => {
      const last = rows.at(-1);
      if (last) store.write(new Map(rows.map(({ key }) => [key, undefined])), () => step(last.key));
      else onEnd();
    });
  step(heightKey(table, height));
}

// The causes for which a node stops, and will not start again by itself.
import { type Cluster, type Commit, FEATURE_VERSION, StrongKvError } from '@strongkv/wire';
import { epochOfCommit, heightOf } from '../consensus/hard-state.js';
import { firstDisputedTransition } from './catch-up/false-branch.js';
import type { Journal } from './journal.js';

const giveFile = (epoch: number): string =>
  `copy a cluster file of epoch ${epoch + 1} or later, from a source that you trust, over the cluster.json in its data directory, and start it again`;

export function forkError(commit: Commit): StrongKvError {
  const cause = `two conflicting commit certificates were signed at height ${heightOf(commit)}`;
  const meaning = 'more replicas failed than the cluster tolerates; both are kept in the data directory as evidence';
  const alone = 'If the other members run on, this one was misled by the keys of a finished epoch';
  const message = `${cause}: ${meaning}. ${alone}: ${giveFile(epochOfCommit(commit))}`;
  return new StrongKvError('UNAVAILABLE', message, { reason: 'fork' });
}

/** Throws unless the replica may go on from its journal. A false branch that can be set aside has been by now. */
export function requireOneHistory(journal: Journal, followed: Cluster, fromFile: Cluster): void {
  const { epoch } = followed;
  const disputed = firstDisputedTransition(followed, fromFile);
  if (disputed) {
    const cause = `this replica has followed another end of epoch ${epochOfCommit(disputed)} than its cluster file holds, and may have voted up to epoch ${epoch}`;
    const remedy = `if that file is right, replace the member; or ${giveFile(epoch)} (each change of settings begins an epoch)`;
    throw new StrongKvError('UNAVAILABLE', `${cause}: ${remedy}`, { reason: 'fork' });
  }
  if (journal.isLeavingBranch) {
    const cause = 'this replica was stopped while it set a false history aside';
    throw new StrongKvError('UNAVAILABLE', `${cause}: ${giveFile(epoch)}`, { reason: 'fork' });
  }
  if (journal.fork && journal.hasForkSince(epoch)) throw forkError(journal.fork);
}

export function featureError({ featureVersion }: Cluster): StrongKvError {
  const cause = `the cluster is at feature version ${featureVersion}, and this release can execute ${FEATURE_VERSION}`;
  return new StrongKvError('UNAVAILABLE', `${cause}: upgrade strongkv`, { reason: 'feature-version' });
}

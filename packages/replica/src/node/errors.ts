// The causes for which a node stops, and will not start again.
import { type Cluster, type Commit, equalBytes, FEATURE_VERSION, StrongKvError, transitionsSince } from '#wire';
import { epochOfCommit, hashOf, heightOf } from '../consensus/standing.js';

export function forkError(commit: Commit): StrongKvError {
  const cause = `two conflicting commit certificates were signed at height ${heightOf(commit)}`;
  const remedy = 'more replicas failed than the cluster tolerates; both are kept in the data directory as evidence';
  const alone = 'If the other members run on, this one was misled by the keys of a finished epoch: replace it';
  return new StrongKvError('UNAVAILABLE', `${cause}: ${remedy}. ${alone}`, { reason: 'fork' });
}

/** A replica that did not know of an epoch's end can be shown a false one. A fresh cluster file brings that to light. */
export function requireSameHistory(followed: Cluster, filed: Cluster): void {
  const own = transitionsSince(followed, 0);
  const other = transitionsSince(filed, 0).find((each, epoch) => !equalBytes(hashOf(each), hashOf(own[epoch] ?? each)));
  if (other === undefined) return;
  const cause = `this replica has followed another end of epoch ${epochOfCommit(other)} than its cluster file holds`;
  throw new StrongKvError('UNAVAILABLE', `${cause}: if that file is right, replace the member`, { reason: 'fork' });
}

export function featureError({ featureVersion }: Cluster): StrongKvError {
  const cause = `the cluster is at feature version ${featureVersion}, and this release can execute ${FEATURE_VERSION}`;
  return new StrongKvError('UNAVAILABLE', `${cause}: upgrade strongkv`, { reason: 'feature-version' });
}

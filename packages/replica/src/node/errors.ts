// The causes for which a node stops, and will not start again.
import { type Cluster, type Commit, FEATURE_VERSION, StrongKvError } from '#wire';
import { heightOf } from '../consensus/standing.js';

export function forkError(commit: Commit): StrongKvError {
  const cause = `two conflicting commit certificates were signed at height ${heightOf(commit)}`;
  const remedy = 'more replicas failed than the cluster tolerates; both are kept in the data directory as evidence';
  return new StrongKvError('UNAVAILABLE', `${cause}: ${remedy}`, { reason: 'fork' });
}

export function featureError({ featureVersion }: Cluster): StrongKvError {
  const cause = `the cluster is at feature version ${featureVersion}, and this release can execute ${FEATURE_VERSION}`;
  return new StrongKvError('UNAVAILABLE', `${cause}: upgrade strongkv`, { reason: 'feature-version' });
}

// From one epoch to the next. A *transition* is the commit of a block whose header announces new settings.

import type { Verify } from '../crypto/primitives.js';
import { ProtocolViolation } from '../errors.js';
import { type Commit, type Evidence, Header } from '../generated/messages.js';
import { CertificateVerifier } from '../protocol/certificates.js';
import { type Cluster, withSettings } from './cluster.js';

export function isTransition(commit: Commit): boolean {
  return Header.decode(commit.header).nextSettings !== undefined;
}

/** For a transition that has been checked. */
export function enterEpoch(cluster: Cluster, transition: Commit): Cluster {
  const { nextSettings, height } = Header.decode(transition.header);
  if (nextSettings === undefined) throw new ProtocolViolation('a commit that announces no settings ends no epoch');
  return withSettings(cluster, nextSettings, { previous: cluster, transition, firstHeight: height + 1 });
}

/** Skips transitions that are known already. Throws ProtocolViolation at one that the members did not commit. */
export function followTransitions(start: Cluster, transitions: readonly Commit[], verify: Verify): Cluster {
  let cluster = start;
  for (const transition of transitions) {
    if (transition.certificate.statement.instance.epoch < cluster.epoch) continue;
    if (!new CertificateVerifier(cluster, verify).isCommit(transition)) {
      throw new ProtocolViolation(`the end of epoch ${cluster.epoch} is not certified by its members`);
    }
    cluster = enterEpoch(cluster, transition);
  }
  return cluster;
}

/** What leads from `epoch` to the cluster's own, oldest first. */
export function transitionsSince(cluster: Cluster, epoch: number): Commit[] {
  const transitions: Commit[] = [];
  for (let at = cluster; at.origin && at.epoch > epoch; at = at.origin.previous) transitions.push(at.origin.transition);
  return transitions.reverse();
}

/** The cluster as it was in an epoch, or as it is if that epoch has not come. */
export function clusterInEpoch(cluster: Cluster, epoch: number): Cluster {
  let at = cluster;
  while (at.origin && at.epoch > epoch) at = at.origin.previous;
  return at;
}

/** The epoch whose members alone may commit a height. */
export function clusterAtHeight(cluster: Cluster, height: number): Cluster {
  let at = cluster;
  while (at.origin && at.origin.firstHeight > height) at = at.origin.previous;
  return at;
}

/** The replica number of the replica that the evidence convicts, by the members of its own epoch. Undefined if it proves nothing. */
export function provenLiarOf(cluster: Cluster, evidence: Evidence, verify: Verify): number | undefined {
  const { statement, signature } = evidence.first;
  const then = clusterInEpoch(cluster, statement.instance.epoch);
  return new CertificateVerifier(then, verify).isEvidence(evidence) ? then.memberNumbers[signature.signer] : undefined;
}

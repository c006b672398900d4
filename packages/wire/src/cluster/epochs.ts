// From one epoch to the next. A *transition* is the commit of a block whose header announces new settings.

import type { Verify } from '../crypto/primitives.js';
import { ProtocolViolation } from '../errors.js';
import { type Commit, type Evidence, Header } from '../generated/messages.js';
import { CertificateVerifier } from '../protocol/certificates.js';
import { type Cluster, withSettings } from './cluster.js';

export function isTransition(commit: Commit): boolean {
  return Header.decode(commit.header).nextSettings !== undefined;
}

/** Returns the cluster in its next epoch. The caller must have verified the transition. */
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

/** The transitions that lead from `epoch` to the cluster's current epoch, oldest first. */
export function transitionsSince(cluster: Cluster, epoch: number): Commit[] {
  const transitions: Commit[] = [];
  for (let at = cluster; at.origin && at.epoch > epoch; at = at.origin.previous) transitions.push(at.origin.transition);
  return transitions.reverse();
}

/** The cluster as it was in an epoch. For a future epoch, returns the cluster unchanged. */
export function clusterInEpoch(cluster: Cluster, epoch: number): Cluster {
  let at = cluster;
  while (at.origin && at.epoch > epoch) at = at.origin.previous;
  return at;
}

/** The cluster in the one epoch whose members may commit this height. */
export function clusterAtHeight(cluster: Cluster, height: number): Cluster {
  let at = cluster;
  while (at.origin && at.origin.firstHeight > height) at = at.origin.previous;
  return at;
}

/** The replica number of the liar, or undefined if the evidence is not valid for the members of its own epoch. */
export function provenLiarOf(cluster: Cluster, evidence: Evidence, verify: Verify): number | undefined {
  const { statement, signature } = evidence.first;
  const signedIn = clusterInEpoch(cluster, statement.instance.epoch);
  const isValid = new CertificateVerifier(signedIn, verify).isEvidence(evidence);
  return isValid ? signedIn.memberNumbers[signature.signer] : undefined;
}

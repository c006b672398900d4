import { type Cluster, isMarginThin, ownFaults, peerFaults, type SelfReport } from '@strongkv/wire';
import type { Delay } from './delay.js';

const QUIET_MS = 5 * 60_000;
/** These have lines of their own. */
const LOGGED_ELSEWHERE: readonly string[] = ['rebuilding', 'catching-up', 'cut-off', 'late'];

/** Logs faults, and delays that come near Δ: each once in five minutes for each peer, so that none hides another. */
export class HealthWarnings {
  private readonly quietUntilMs = new Map<string, number>();

  constructor(private readonly warn: (fields: object, message: string) => void) {}

  reviewFaults(cluster: Cluster, report: SelfReport, nowMs: number): void {
    const log = (fault: { readonly peer?: string; readonly cause: string }, message: string): void => {
      if (!LOGGED_ELSEWHERE.includes(fault.cause))
        this.log(`${fault.cause} ${fault.peer ?? ''}`, nowMs, fault, message);
    };
    for (const fault of ownFaults(cluster, report)) log(fault, 'this replica is not helping to commit');
    for (const { peer, cause, predicate } of peerFaults(cluster, report.health)) {
      const fault = { peer: peer.id, cause, detail: `this replica ${predicate}` };
      log(fault, 'a peer or this replica is at fault: run "strongkv status"');
    }
  }

  reviewDelay({ ms, syncMs, pauseMs, peers }: Delay, deltaMs: number, nowMs: number): void {
    if (isMarginThin(ms, deltaMs)) {
      // Our own slowness is in every peer's figure, and is not their fault.
      const fields = { delayMs: Math.ceil(ms), syncMs: Math.ceil(syncMs), pauseMs: Math.ceil(pauseMs), deltaMs };
      return this.log('margin', nowMs, fields, 'the margin to Δ is thin: speed up this replica, or raise Δ');
    }
    for (const { peer, ms: peerMs } of peers.filter((each) => isMarginThin(each.ms, deltaMs))) {
      const message = 'the margin to Δ is thin for a peer: look at it and its link, or raise Δ';
      this.log(`margin ${peer.id}`, nowMs, { peer: peer.id, delayMs: Math.ceil(peerMs), deltaMs }, message);
    }
  }

  private log(subject: string, nowMs: number, fields: object, message: string): void {
    for (const [each, untilMs] of this.quietUntilMs) if (nowMs >= untilMs) this.quietUntilMs.delete(each);
    if (this.quietUntilMs.has(subject)) return;
    this.quietUntilMs.set(subject, nowMs + QUIET_MS);
    this.warn(fields, message);
  }
}

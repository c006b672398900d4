import { type Cluster, ownFaults, peerFaults, type SelfReport } from '@strongkv/wire';

const QUIET_MS = 5 * 60_000;
/** These have lines of their own. */
const LOGGED_ELSEWHERE: readonly string[] = ['rebuilding', 'catching-up', 'cut-off', 'late'];

/** Logs the faults that a replica sees, each once in five minutes. */
export class FaultWarnings {
  private readonly quietUntilMs = new Map<string, number>();

  constructor(private readonly warn: (fields: object, message: string) => void) {}

  review(cluster: Cluster, report: SelfReport, nowMs: number): void {
    for (const [subject, untilMs] of this.quietUntilMs) if (nowMs >= untilMs) this.quietUntilMs.delete(subject);
    for (const fault of ownFaults(cluster, report)) this.say(fault, nowMs, 'this replica is not helping to commit');
    for (const { peer, cause, predicate } of peerFaults(cluster, report.health)) {
      const fault = { peer: peer.id, cause, detail: `this replica ${predicate}` };
      this.say(fault, nowMs, 'a peer or this replica is at fault: run "strongkv status"');
    }
  }

  private say(fault: { readonly peer?: string; readonly cause: string }, nowMs: number, message: string): void {
    const subject = `${fault.cause} ${fault.peer ?? ''}`;
    if (LOGGED_ELSEWHERE.includes(fault.cause) || this.quietUntilMs.has(subject)) return;
    this.quietUntilMs.set(subject, nowMs + QUIET_MS);
    this.warn(fault, message);
  }
}

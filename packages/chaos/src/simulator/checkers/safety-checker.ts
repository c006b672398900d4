// The safety checks. They run at every step, and on certificates that liars could build, whether or not they do.
import type { NodeReport } from '@strongkv/replica';
import {
  type Certificate,
  type Cluster,
  equalBytes,
  replicaNumberOf,
  type StrongKvError,
  toHex,
  type Vote,
} from '@strongkv/wire';
import type { HeightRecord } from '../adversary/message-archive.js';
import type { SimulatedMachine } from '../environment/machine.js';
import { Violation, type World } from '../world.js';

export const shortHash = (hash: Uint8Array): string => toHex(hash).slice(0, 6);
const viewOf = ({ statement }: Certificate): number => statement.instance.view;
const differ = (a: Certificate, b: Certificate): boolean => !equalBytes(a.statement.hash, b.statement.hash);
const describe = (certificate: Certificate): string =>
  `${certificate.statement.kind} of ${shortHash(certificate.statement.hash)} in view ${viewOf(certificate)}`;

export class SafetyChecker {
  private readonly votes = new Map<string, Uint8Array>();
  private readonly executed = new Map<number, { readonly by: string; readonly hash: Uint8Array }>();

  constructor(private readonly world: World) {}

  get executedHeight(): number {
    return this.executed.size;
  }

  /** Even across crashes, or it could be accused. */
  onHonestVote({ statement: { kind, instance, hash }, signature }: Vote): void {
    const what = `member ${signature.signer} signed ${kind} at height ${instance.height} in view ${instance.view}`;
    const earlier = this.votes.get(what) ?? hash;
    this.votes.set(what, hash);
    if (!equalBytes(earlier, hash)) {
      throw new Violation(
        'honest replica contradicted itself',
        `${what} for ${shortHash(earlier)} and ${shortHash(hash)}`,
      );
    }
  }

  /** The two steps of the safety argument. Outside the promises they are expected to fail, and only a fork counts. */
  onPossible(certificate: Certificate, { decisions, commits }: HeightRecord): void {
    if (this.world.scenario.promise === 'none') return;
    const detail = (a: Certificate, b: Certificate): string =>
      `at height ${certificate.statement.instance.height}, certificates can be built for ${describe(a)} and ${describe(b)}`;
    for (const decision of decisions) {
      const rival = decisions.find((other) => viewOf(other) === viewOf(decision) && differ(other, decision));
      if (rival) throw new Violation('two certificates in one instance', detail(decision, rival));
      const commit = commits.find((other) => viewOf(other) <= viewOf(decision) && differ(other, decision));
      if (commit) throw new Violation('committed block overturned', detail(commit, decision));
    }
  }

  onReport(machine: SimulatedMachine, report: NodeReport): void {
    if (report.type === 'evidence')
      this.checkBlame(
        machine,
        replicaNumberOf(this.world.epochs.at(-1) ?? this.world.cluster, report.accused.publicKey) ?? -1,
        'it holds evidence',
      );
    if (report.type === 'epoch') this.checkMembers(machine, report.cluster);
    if (report.type !== 'executed') return;
    const { instance, hash } = report.commit.certificate.statement;
    const first = this.executed.get(instance.height) ?? { by: machine.name, hash };
    this.executed.set(instance.height, first);
    if (!equalBytes(first.hash, hash)) {
      const both = `${first.by} executed ${shortHash(first.hash)} and ${machine.name} ${shortHash(hash)}`;
      throw new Violation('fork', `at height ${instance.height}, ${both}`);
    }
  }

  checkBlame(machine: SimulatedMachine, peer: number, reason: string): void {
    if (this.world.scenario.liars.includes(peer)) return;
    throw new Violation('honest replica blamed', `${machine.name} blames replica-${peer}: ${reason}`);
  }

  onHalted(machine: SimulatedMachine, cause: StrongKvError): never {
    throw new Violation(cause.reason === 'fork' ? 'fork' : 'replica stopped', `${machine.name}: ${cause.message}`);
  }

  private checkMembers(machine: SimulatedMachine, { epoch, memberNumbers }: Cluster): void {
    if (this.world.epochs[epoch]?.memberNumbers.join() === memberNumbers.join()) return;
    const what = `${machine.name} entered epoch ${epoch} with the members ${memberNumbers.join(', ')}`;
    throw new Violation('wrong state', `${what}, which no admin asked for`);
  }
}

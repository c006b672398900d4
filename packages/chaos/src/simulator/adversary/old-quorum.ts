// Liars who hold every key of an epoch that is over. They use them only on a replica that knows it to be over: to
// one that does not, those keys are the present members, and nothing is promised.
import type { NodeReport } from '@strongkv/replica';
import {
  type FetchRequest,
  type FetchResponse,
  Header,
  headerHash,
  LIMITS,
  settingsOf,
  transitionsSince,
} from '@strongkv/wire';
import type { SeededRandom } from '../../seeded-random.js';
import type { SimulatedMachine } from '../environment/machine.js';
import { DELTA_MS, type OldQuorum } from '../scenarios/scenario.js';
import type { World } from '../world.js';
import { type CommittedBlock, FalseHistory } from './false-history.js';
import type { MessageArchive } from './message-archive.js';

export class OldQuorumLiars {
  private readonly random: SeededRandom;
  private readonly history: FalseHistory;
  private readonly chances: Record<'falseLog' | 'secondHeader', number>;
  private readonly defector: OldQuorum['defector'];

  constructor(
    private readonly world: World,
    archive: MessageArchive,
    private readonly honest: readonly SimulatedMachine[],
  ) {
    this.random = world.random.fork();
    this.history = new FalseHistory(world, archive);
    this.defector = world.scenario.oldQuorum?.defector;
    // Never all logs: a retired defector may be alone in having some blocks.
    this.chances = this.random.pick([
      { falseLog: 0.7, secondHeader: 0 },
      { falseLog: 0.7, secondHeader: 0.5 },
      { falseLog: 0.2, secondHeader: 1 },
    ]);
  }

  start(): void {
    const { random, honest } = this;
    if (random.chance(this.chances.secondHeader)) this.sendSecondHeader(random.pick(honest));
    this.world.timeline.after(random.between(DELTA_MS / 2, 3 * DELTA_MS), () => this.start());
  }

  /** Of an honest replica. Returns true for an accusation that these liars have earned for an old key. */
  onReport(report: NodeReport): boolean {
    if (report.type === 'executed') this.history.onExecuted(report.commit);
    return report.type === 'evidence' && this.history.isSourceOf(report.evidence);
  }

  /** Returns true if the peer is a defector that may have lied to the machine, and then breaks their links. */
  onDropped(machine: SimulatedMachine, peer: number): boolean {
    if (peer !== this.defector?.replicaNumber || !this.liarsTo(machine).includes(peer)) return false;
    const { network } = this.world;
    const path = network.path(machine.name, `replica-${peer}`);
    path.cuts++;
    network.update();
    path.cuts--;
    return true;
  }

  /** Undefined if the server does not lie this time. */
  falseLog(victim: SimulatedMachine, server: number, { height, hash, part }: FetchRequest): FetchResponse | undefined {
    const { random, history, world } = this;
    const lastHeight = (victim.process?.node.cluster.origin?.firstHeight ?? 1) - 1;
    if (hash || part !== undefined || height > lastHeight || !this.liarsTo(victim).includes(server)) return undefined;
    if (!random.chance(this.chances.falseLog)) return undefined;
    const forkHeight = random.chance(0.5) ? height : random.between(height, lastHeight);
    const branch = this.branchAt(forkHeight);
    if (branch.length === 0) return undefined;

    const log: CommittedBlock[] = [];
    for (let at = height; at <= lastHeight && log.length < LIMITS.fetchHeights; at++) {
      const entry = branch[at - forkHeight] ?? history.trueAt(at);
      if (entry === undefined) break;
      log.push(entry);
    }
    world.counts.falseLogs++;
    world.trace?.(`liar replica-${server} serves ${victim.name} h${height} on, false from h${forkHeight}`);
    const blocks = random.chance(0.9) ? log.map(({ block }) => block.encoded) : [];
    return { commits: log.map(({ commit }) => commit), blocks };
  }

  private branchAt(height: number): CommittedBlock[] {
    const { random, history } = this;
    const real = history.trueAt(height);
    if (real === undefined) return [];
    if (random.chance(0.6)) return history.branchAt(height);
    const flaws = [{}, { parentHash: random.bytes(32) }, { parentDigest: random.bytes(32) }];
    return [history.altered(real, random.pick(flaws))];
  }

  /** Most often for a transition's height, and then perhaps with other members or with none. */
  private sendSecondHeader(victim: SimulatedMachine): void {
    const { random, history, world } = this;
    const { process } = victim;
    const liars = this.liarsTo(victim).filter((liar) => process?.node.linkedPeers.includes(liar));
    const transitions = process ? transitionsSince(process.node.cluster, 0) : [];
    if (process === undefined || liars.length === 0 || transitions.length === 0) return;
    const transition = random.pick([...transitions, ...transitions.slice(-1)]);
    const earlier = history.trueAt(random.between(1, transition.certificate.statement.instance.height));
    const real = earlier && random.chance(0.2) ? earlier.commit : transition;
    const fields = Header.decode(real.header);
    const nextSettings = random.pick([fields.nextSettings, fields.nextSettings, settingsOf(world.cluster), undefined]);
    const header = Header.encode({ ...fields, timeMs: fields.timeMs + 1, nextSettings });
    const commit = history.certify(real.certificate.statement, headerHash(header), header);
    const [liar, isInHandshake] = [random.pick(liars), random.chance(0.2)];
    process.run(() => {
      world.counts.secondHeaders++;
      world.trace?.(`liar replica-${liar} tells ${victim.name} of a second header for h${fields.height}`);
      if (isInHandshake) process.node.onTransitions(liar, [commit]);
      else process.node.onPeerMessage(liar, { type: 'commit', ...commit });
    });
  }

  private liarsTo({ process, index, isHonest }: SimulatedMachine): number[] {
    const { defector } = this;
    const { liars, liarStyle } = this.world.scenario;
    if (!isHonest) return [];
    const hasDefected =
      defector && defector.replicaNumber !== index && (process?.node.cluster.epoch ?? 0) >= defector.fromEpoch;
    return [...(liarStyle === 'schemers' ? liars : []), ...(hasDefected ? [defector.replicaNumber] : [])];
  }
}

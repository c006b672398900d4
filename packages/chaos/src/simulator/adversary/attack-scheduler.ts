// Decides when the liars do what.
import type { Certificate, FetchRequest, FetchResponse, Instance, PeerMessage } from '@strongkv/wire';
import type { SimulatedMachine } from '../environment/machine.js';
import { EpochPartition } from '../faults/epoch-partition.js';
import { DELTA_MS, range } from '../scenarios/scenario.js';
import type { Adversary } from './adversary.js';
import { ambush, endorse, flatter, justifyFalsely, MOVES, propose, revealChainLate } from './consensus-attacks.js';
import { attestFalsely, forgePart } from './snapshot-attacks.js';

const OVERHEARD_MESSAGES = 200;

export class AttackScheduler {
  private readonly proposedIn = new Set<string>();
  private readonly partition: EpochPartition | undefined;

  constructor(private readonly plot: Adversary) {
    this.partition = plot.tactics.partitionsEpochs ? new EpochPartition(plot) : undefined;
  }

  start(): void {
    const { random, victims, world } = this.plot;
    this.act(random.pick(victims));
    world.timeline.after(random.between(DELTA_MS / 2, 3 * DELTA_MS), () => this.start());
  }

  overhear(from: SimulatedMachine, message: PeerMessage): void {
    const { plot } = this;
    const { random, overheard, tactics } = plot;
    overheard[overheard.length < OVERHEARD_MESSAGES ? overheard.length : random.between(0, overheard.length - 1)] =
      message;
    if (message.type === 'relay' || message.type === 'proposal') {
      if (message.type === 'relay' && random.chance(tactics.endorse)) endorse(plot, message);
      if (random.chance(tactics.lateChain)) revealChainLate(plot, message.instance, from);
    }
    if (message.type === 'vote' && random.chance(tactics.flatter)) flatter(plot, from, message.statement);
    if (message.type === 'viewChange' || random.chance(tactics.move)) {
      plot.world.timeline.after(plot.awkwardDelayMs(), () => this.act(from));
    }
  }

  onPossible(certificate: Certificate): void {
    this.partition?.onPossible(certificate);
    if (certificate.statement.kind !== 'COMMIT' && this.plot.random.chance(this.plot.tactics.ambush))
      ambush(this.plot, certificate);
  }

  /** Stays silent, or answers with whatever blocks of those heights there are, committed or not. */
  onFetch(victim: SimulatedMachine, liar: number, request: FetchRequest): void {
    const { plot } = this;
    const { random } = plot;
    if (random.chance(0.3)) return;
    const response = request.part === undefined ? this.forgeLog(request.height) : forgePart(plot, request);
    plot.reach(victim, plot.awkwardDelayMs(), ({ node }) => node.onFetchResponse(liar, response));
  }

  private forgeLog(height: number): FetchResponse {
    const { random, archive, world } = this.plot;
    if (world.scenario.checkpointBytes && random.chance(0.3))
      return { commits: [], blocks: [], prunedHeight: height + 9 };
    const records = range(random.between(0, 3)).map((offset) => archive.at(height + offset));
    return {
      commits: records
        .flatMap(({ commits, decisions }) => (random.chance(0.8) ? commits : decisions))
        .flatMap((certificate) => archive.commitOf(certificate) ?? []),
      blocks: random.shuffled(records.flatMap(({ blocks }) => [...blocks.values()].map(({ encoded }) => encoded))),
    };
  }

  private act(near: SimulatedMachine): void {
    const { plot } = this;
    const { moves } = plot.tactics;
    const instance = near.process?.node.instance;
    if (instance === undefined) return;
    this.proposeOnce(instance);
    if (plot.world.scenario.checkpointBytes && plot.random.chance(0.1)) attestFalsely(plot, near);
    if (moves.length > 0) MOVES[plot.random.pick(moves)](plot, instance);
  }

  private proposeOnce(instance: Instance): void {
    const { plot } = this;
    const { tactics } = plot;
    const name = `${instance.height} ${instance.view}`;
    if (plot.lyingSenderOf(instance) === undefined || plot.requests.length === 0 || this.proposedIn.has(name)) return;
    if (!plot.random.chance(tactics.propose)) return;
    if (plot.random.chance(0.95)) this.proposedIn.add(name);
    if (instance.view > 0 && plot.random.chance(tactics.justifyFalsely)) justifyFalsely(plot, instance);
    else propose(plot, instance, plot.random.chance(tactics.equivocate));
  }
}

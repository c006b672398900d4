// Decides when the liars do what.
import type { Certificate, FetchRequest, FetchResponse, Instance, PeerMessage } from '@strongkv/wire';
import type { SimulatedMachine } from '../environment/machine.js';
import { EpochPartition } from '../faults/epoch-partition.js';
import { DELTA_MS, range } from '../scenarios/scenario.js';
import type { Adversary } from './adversary.js';
import {
  ambush,
  endorse,
  flatter,
  joinGroupToStall,
  justifyFalsely,
  MOVES,
  propose,
  revealChainLate,
} from './consensus-attacks.js';
import { attestFalsely, forgePart } from './snapshot-attacks.js';

const OBSERVED_MESSAGES = 200;

export class AttackScheduler {
  private readonly proposedIn = new Set<string>();
  private readonly partition: EpochPartition | undefined;

  constructor(private readonly adversary: Adversary) {
    this.partition = adversary.tactics.partitionsEpochs ? new EpochPartition(adversary) : undefined;
  }

  start(): void {
    const { random, victims, world } = this.adversary;
    this.act(random.pick(victims));
    world.timeline.after(random.between(DELTA_MS / 2, 3 * DELTA_MS), () => this.start());
  }

  observe(from: SimulatedMachine, message: PeerMessage): void {
    const { adversary } = this;
    const { random, observed, tactics } = adversary;
    observed[observed.length < OBSERVED_MESSAGES ? observed.length : random.between(0, observed.length - 1)] = message;
    if (message.type === 'relay' || message.type === 'proposal') {
      if (message.type === 'proposal' && tactics.stallsGroups) joinGroupToStall(adversary, from, message);
      if (message.type === 'relay' && !tactics.stallsGroups && random.chance(tactics.endorse))
        endorse(adversary, message);
      if (random.chance(tactics.lateChain)) revealChainLate(adversary, message.instance, from);
    }
    if (message.type === 'vote' && random.chance(tactics.flatter)) flatter(adversary, from, message.statement);
    if (message.type === 'viewChange' || random.chance(tactics.move)) {
      adversary.world.timeline.after(adversary.delayNearDeadlineMs(), () => this.act(from));
    }
  }

  onPossible(certificate: Certificate): void {
    this.partition?.onPossible(certificate);
    if (certificate.statement.kind !== 'COMMIT' && this.adversary.random.chance(this.adversary.tactics.ambush))
      ambush(this.adversary, certificate);
  }

  /** Stays silent, or answers with whatever blocks of those heights there are, committed or not. */
  onFetch(victim: SimulatedMachine, liar: number, request: FetchRequest): void {
    const { adversary } = this;
    const { random } = adversary;
    if (random.chance(0.3)) return;
    const response = request.part === undefined ? this.forgeLog(request.height) : forgePart(adversary, request);
    adversary.reach(victim, adversary.delayNearDeadlineMs(), ({ node }) => node.onFetchResponse(liar, response));
  }

  private forgeLog(height: number): FetchResponse {
    const { random, archive, world } = this.adversary;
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
    const { adversary } = this;
    const { moves } = adversary.tactics;
    const instance = near.process?.node.instance;
    if (instance === undefined) return;
    this.proposeOnce(instance);
    if (adversary.world.scenario.checkpointBytes && adversary.random.chance(0.1)) attestFalsely(adversary, near);
    if (moves.length > 0) MOVES[adversary.random.pick(moves)](adversary, instance);
  }

  private proposeOnce(instance: Instance): void {
    const { adversary } = this;
    const { tactics } = adversary;
    const name = `${instance.height} ${instance.view}`;
    if (adversary.lyingSenderOf(instance) === undefined || adversary.requests.length === 0 || this.proposedIn.has(name))
      return;
    if (!adversary.random.chance(tactics.propose)) return;
    if (adversary.random.chance(0.95)) this.proposedIn.add(name);
    if (instance.view > 0 && adversary.random.chance(tactics.justifyFalsely)) justifyFalsely(adversary, instance);
    else propose(adversary, instance, adversary.random.chance(tactics.equivocate));
  }
}

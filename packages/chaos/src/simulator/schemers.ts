// Decides when the liars do what. Each run has a temperament of its own, since one fixed mix would hide the faults
// that need a rare move made often, or a common one left out.
import type { Certificate, FetchRequest, FetchResponse, Instance, PeerMessage } from '#wire';
import type { Machine } from './machine.js';
import type { Plot } from './plot.js';
import { DELTA_MS, range } from './scenario.js';
import { ambush, endorse, flatter, MOVES, propose, revealChainLate } from './schemes.js';
import { attestFalsely, forgePart } from './snapshot-schemes.js';

const OVERHEARD_MESSAGES = 200;

export class Schemers {
  private readonly moves: typeof MOVES;
  private readonly urge: Record<
    'move' | 'propose' | 'equivocate' | 'endorse' | 'flatter' | 'lateChain' | 'ambush',
    number
  >;
  private readonly proposedIn = new Set<string>();

  constructor(private readonly plot: Plot) {
    const { random } = plot;
    this.moves = MOVES.filter(() => random.chance(0.6));
    this.urge = {
      move: random.pick([0, 0.05, 0.3]),
      propose: random.pick([0.3, 1, 1]),
      equivocate: random.pick([0, 0, 0.3, 1]),
      endorse: random.pick([0, 0.2, 0.7]),
      flatter: random.pick([0, 0.5, 1]),
      lateChain: random.pick([0, 0, 0.3]),
      ambush: random.pick([0, 0.3, 1]),
    };
  }

  start(): void {
    const { random, victims, world } = this.plot;
    this.act(random.pick(victims));
    world.timeline.after(random.between(DELTA_MS / 2, 3 * DELTA_MS), () => this.start());
  }

  overhear(from: Machine, message: PeerMessage): void {
    const { plot, urge } = this;
    const { random, overheard } = plot;
    overheard[overheard.length < OVERHEARD_MESSAGES ? overheard.length : random.between(0, overheard.length - 1)] =
      message;
    if (message.type === 'relay' || message.type === 'proposal') {
      if (message.type === 'relay' && random.chance(urge.endorse)) endorse(plot, message);
      if (random.chance(urge.lateChain)) revealChainLate(plot, message.instance, from);
    }
    if (message.type === 'vote' && random.chance(urge.flatter)) flatter(plot, from, message.statement);
    if (message.type === 'viewChange' || random.chance(urge.move)) {
      plot.world.timeline.after(plot.awkwardDelayMs(), () => this.act(from));
    }
  }

  onPossible(certificate: Certificate): void {
    if (certificate.statement.kind !== 'COMMIT' && this.plot.random.chance(this.urge.ambush))
      ambush(this.plot, certificate);
  }

  /** Stays silent, or answers with whatever blocks of those heights there are, committed or not. */
  onFetch(victim: Machine, liar: number, request: FetchRequest): void {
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

  private act(near: Machine): void {
    const { plot, moves } = this;
    const instance = near.process?.node.instance;
    if (instance === undefined) return;
    this.proposeOnce(instance);
    if (plot.world.scenario.checkpointBytes && plot.random.chance(0.1)) attestFalsely(plot, near);
    if (moves.length > 0) plot.random.pick(moves)(plot, instance);
  }

  private proposeOnce(instance: Instance): void {
    const { plot, urge } = this;
    const name = `${instance.height} ${instance.view}`;
    if (plot.lyingSenderOf(instance) === undefined || plot.requests.length === 0 || this.proposedIn.has(name)) return;
    if (!plot.random.chance(urge.propose)) return;
    if (plot.random.chance(0.95)) this.proposedIn.add(name);
    propose(plot, instance, plot.random.chance(urge.equivocate));
  }
}

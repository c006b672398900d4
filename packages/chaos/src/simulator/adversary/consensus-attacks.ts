// The liars' moves. Each is tried at random moments, on whatever instance some honest replica has reached.
import type { Certificate, Instance, PeerMessage, Relay, Signature, Statement } from '@strongkv/wire';
import type { SimulatedMachine } from '../environment/machine.js';
import { DELTA_MS } from '../scenarios/scenario.js';
import type { MoveName } from '../scenarios/tactics.js';
import { clusterIn } from '../world.js';
import type { Adversary } from './adversary.js';
import { forgeBlock, forgeRequest, requestOfAnotherCluster } from './block-forgery.js';

type Move = (plot: Adversary, instance: Instance) => void;

/** As the sender: one block or two, new or from an earlier view, to some or all, with the body or without. */
export function propose(plot: Adversary, instance: Instance, equivocates: boolean): void {
  const { random, archive } = plot;
  const sender = plot.lyingSenderOf(instance);
  const older = archive
    .at(instance.height)
    .decisions.filter(({ statement }) => statement.instance.view < instance.view);
  const justification = older.length > 0 && random.chance(0.3) ? random.pick(older) : undefined;
  const first = (justification && archive.blockOf(justification.statement)) ?? forgeBlock(plot, instance.height);
  const second = equivocates ? forgeBlock(plot, instance.height) : undefined;
  if (sender === undefined || first === undefined) return;

  const victims = random.chance(0.5) ? random.shuffled(plot.victims) : plot.someVictims();
  const misled = second ? random.between(1, Math.max(1, victims.length - 1)) : 0;
  const lagMs = random.pick([0, 0, DELTA_MS - 1, DELTA_MS]);
  for (const [position, victim] of victims.entries()) {
    const block = second && position < misled ? second : first;
    const whole = plot.proposal(instance, block, block === first ? justification : undefined);
    const message = random.chance(0.9) ? whole : plot.chain(instance, block.hash, 1);
    plot.tell(victim, message, block === second ? lagMs : 0, sender);
  }
}

/** As the sender: a new block for replicas that may be locked, with a justification that is not its own. */
export function justifyFalsely(plot: Adversary, instance: Instance): void {
  const { random, archive, liars } = plot;
  const sender = plot.lyingSenderOf(instance);
  const block = forgeBlock(plot, instance.height);
  if (sender === undefined || block === undefined) return;
  const before = { ...instance, view: instance.view - 1 };
  const signatures = liars.map((liar) => archive.signAs(liar, 'DECIDE', before, block.hash));
  const tooFew: Certificate = { statement: { kind: 'DECIDE', instance: before, hash: block.hash }, signatures };
  const genuine = archive
    .at(instance.height)
    .decisions.findLast(({ statement }) => statement.instance.view <= before.view);
  const certified = genuine && archive.blockOf(genuine.statement);
  const choices = [[plot.proposal(instance, block, tooFew)]];
  if (certified) {
    choices.push([plot.proposal(instance, block, genuine)]);
    choices.push([plot.proposal(instance, block), plot.proposal(instance, certified, genuine)]);
  }
  for (const message of random.pick(choices)) for (const victim of plot.victims) plot.tell(victim, message, 0, sender);
}

/** Signs for every block of the height, but only to some. */
const vote: Move = (plot, instance) => {
  const { random, archive, liars } = plot;
  const victims = plot.someVictims();
  for (const { hash } of [...archive.at(instance.height).blocks.values()].slice(-2)) {
    const kind = random.pick(['DECIDE', 'COMMIT'] as const);
    for (const liar of liars) {
      const signature = archive.signAs(liar, kind, instance, hash);
      const message: PeerMessage = { type: 'vote', statement: { kind, instance, hash }, signature };
      for (const victim of victims) plot.tell(victim, message, 0, liar);
    }
  }
};

/** Shows a decision certificate, of this view or an old one, that no honest replica need have seen. */
const revealDecision: Move = (plot, { height }) => {
  const { decisions } = plot.archive.at(height);
  if (decisions.length === 0) return;
  const certificate = plot.random.pick(decisions);
  const message: PeerMessage = plot.random.chance(0.7) ? plot.lock(certificate) : { type: 'decided', ...certificate };
  for (const victim of plot.someVictims()) plot.tell(victim, message);
};

const revealCommit: Move = (plot, { height }) => {
  const { commits } = plot.archive.at(Math.max(1, height - plot.random.pick([0, 0, 0, 1])));
  const commit = commits.length > 0 && plot.archive.commitOf(plot.random.pick(commits));
  if (commit) for (const victim of plot.someVictims()) plot.tell(victim, { type: 'commit', ...commit });
};

const complainFalsely: Move = (plot, instance) => {
  const { epoch, view } = instance;
  const certificate = plot.archive.viewCertificate(instance);
  const signatures = plot.liars.map((liar) => plot.archive.complaintOf(liar, instance));
  const message: PeerMessage = certificate
    ? { type: 'viewChange', ...certificate }
    : { type: 'complaint', epoch, view, signatures };
  for (const victim of plot.someVictims()) plot.tell(victim, message);
};

const hangUp: Move = (plot) => plot.hangUp(plot.random.pick(plot.victims), plot.random.pick(plot.liars));

const replay: Move = (plot) => {
  const { random, overheard, requests } = plot;
  const victim = random.pick(plot.victims);
  if (overheard.length > 0) plot.tell(victim, random.pick(overheard));
  if (requests.length > 0) plot.tell(victim, { type: 'handover', requests: [random.pick(requests)] });
};

/** Certificates that fall short: the liars alone, each counted several times. */
const padCertificate: Move = (plot, instance) => {
  const { random, archive, liars } = plot;
  const block = forgeBlock(plot, instance.height);
  if (block === undefined) return;
  const kind = random.pick(['ENDORSE', 'DECIDE', 'COMMIT'] as const);
  const signers = random.chance(0.5) ? liars : plot.world.cluster.members.flatMap(() => liars);
  const signatures = signers.map((liar) => archive.signAs(liar, kind, instance, block.hash));
  const certificate = { statement: { kind, instance, hash: block.hash }, signatures };
  const commit: PeerMessage = { type: 'commit', certificate, header: block.encoded.header };
  plot.tell(random.pick(plot.victims), kind === 'COMMIT' ? commit : plot.lock(certificate));
};

/** A request in the pool counts as checked when it comes again in a block, so this is a second way in. */
function handOverForgery(plot: Adversary): void {
  if (plot.requests.length === 0) return;
  const requests = [plot.random.pick([forgeRequest, requestOfAnotherCluster])(plot)];
  for (const victim of plot.victims) plot.tell(victim, { type: 'handover', requests });
}

function inEveryName({ world }: Adversary, instance: Instance, { value }: Signature): Signature[] {
  return clusterIn(world, instance).members.map((_, signer) => ({ signer, value }));
}

/** A block for one replica alone, with a commit certificate in which a liar has signed for every member. */
function forgeCommit(plot: Adversary, instance: Instance): void {
  const { random, archive, liars } = plot;
  const block = forgeBlock(plot, instance.height);
  if (block === undefined) return;
  const signatures = inEveryName(plot, instance, archive.signAs(random.pick(liars), 'COMMIT', instance, block.hash));
  const certificate = { statement: { kind: 'COMMIT', instance, hash: block.hash }, signatures } as const;
  const victim = random.pick(plot.victims);
  plot.tell(victim, { type: 'commit', certificate, header: block.encoded.header });
  plot.tell(victim, plot.proposal(instance, block));
}

function forgeComplaints(plot: Adversary, instance: Instance): void {
  const { random, archive, liars } = plot;
  const signatures = inEveryName(plot, instance, archive.complaintOf(random.pick(liars), instance));
  plot.tell(random.pick(plot.victims), { type: 'complaint', epoch: instance.epoch, view: instance.view, signatures });
}

export const MOVES: Record<MoveName, Move> = {
  vote,
  revealDecision,
  revealCommit,
  complainFalsely,
  hangUp,
  replay,
  padCertificate,
  forgeCommit,
  forgeComplaints,
  handOverForgery,
};

/** Adds the liars' endorsements to an honest relay, for some eyes only. */
export function endorse(plot: Adversary, relay: Relay): void {
  const { instance, hash } = relay;
  const signed = new Set([...relay.endorsements, ...relay.countersignatures].map(({ signer }) => signer));
  const added = plot.liars.map((liar) => plot.archive.signAs(liar, 'ENDORSE', instance, hash));
  const endorsements = [...relay.endorsements, ...added.filter(({ signer }) => !signed.has(signer))];
  for (const victim of plot.someVictims()) {
    plot.tell(victim, { ...relay, type: 'relay', endorsements }, plot.awkwardDelayMs());
  }
}

/** Tells a replica that the liars vote as it does, whatever they tell the others. */
export function flatter(plot: Adversary, voter: SimulatedMachine, statement: Statement): void {
  for (const liar of plot.liars) {
    const signature = plot.archive.signAs(liar, statement.kind, statement.instance, statement.hash);
    plot.tell(voter, { type: 'vote', statement, signature }, 0, liar);
  }
}

/** The attack that t+1 phases exist for: a second hash, shown to one replica at the last moment that it counts. */
export function revealChainLate(plot: Adversary, instance: Instance, justStarted: SimulatedMachine): void {
  const { random, liars } = plot;
  const block = plot.lyingSenderOf(instance) === undefined ? undefined : forgeBlock(plot, instance.height);
  if (block === undefined) return;
  const signers = random.between(1, liars.length);
  const phases = random.pick([signers - 1, signers - 1, plot.world.cluster.faults]);
  plot.tell(justStarted, plot.chain(instance, block.hash, signers), 2 * phases * DELTA_MS + random.pick([0, 0, 1]));
}

/** The attack that locks and the quiet time exist for: one replica alone learns of a decision as the view ends. */
export function ambush(plot: Adversary, decision: Certificate): void {
  const { random, archive, victims } = plot;
  const { instance } = decision.statement;
  const [loner, ...others] = random.shuffled(victims);
  const sender = plot.lyingSenderOf(instance);
  if (loner === undefined) return;
  if (sender !== undefined) plot.hangUp(random.pick(victims), sender);
  plot.world.timeline.after(0, () => {
    const certificate = archive.viewCertificate(instance);
    if (certificate === undefined) return;
    const lockDelayMs = random.pick([0, 0, DELTA_MS, DELTA_MS, 2 * DELTA_MS, 2 * DELTA_MS, 2 * DELTA_MS + 1]);
    for (const victim of lockDelayMs > DELTA_MS ? victims : others)
      plot.tell(victim, { type: 'viewChange', ...certificate });
    plot.tell(loner, plot.lock(decision), lockDelayMs);
  });
}

// The liars' moves. Each is tried at random moments, on whatever instance some honest replica has reached.
import {
  type Certificate,
  headerHash,
  type Instance,
  type PeerMessage,
  type Proposal,
  type Relay,
  type Signature,
  type Statement,
  senderOf,
} from '@strongkv/wire';
import type { SimulatedMachine } from '../environment/machine.js';
import { DELTA_MS } from '../scenarios/scenario.js';
import type { MoveName } from '../scenarios/tactics.js';
import { clusterIn, liarsIn } from '../world.js';
import type { Adversary } from './adversary.js';
import { forgeBlock, forgeRequest, requestOfAnotherCluster } from './block-forgery.js';

type Move = (adversary: Adversary, instance: Instance) => void;

/** As the sender: one block or two, new or from an earlier view, to some or all, with the body or without. */
export function propose(adversary: Adversary, instance: Instance, equivocates: boolean): void {
  const { random, archive } = adversary;
  const sender = adversary.lyingSenderOf(instance);
  const older = archive
    .at(instance.height)
    .decisions.filter(({ statement }) => statement.instance.view < instance.view);
  const justification = older.length > 0 && random.chance(0.3) ? random.pick(older) : undefined;
  const first = (justification && archive.blockOf(justification.statement)) ?? forgeBlock(adversary, instance.height);
  const second = equivocates ? forgeBlock(adversary, instance.height) : undefined;
  if (sender === undefined || first === undefined) return;

  const victims = random.chance(0.5) ? random.shuffled(adversary.victims) : adversary.someVictims();
  const misled = second ? random.between(1, Math.max(1, victims.length - 1)) : 0;
  const lagMs = random.pick([0, 0, DELTA_MS - 1, DELTA_MS]);
  for (const [position, victim] of victims.entries()) {
    const block = second && position < misled ? second : first;
    const whole = adversary.proposal(instance, block, block === first ? justification : undefined);
    const message = random.chance(0.9) ? whole : adversary.chain(instance, block.hash, 1);
    adversary.tell(victim, message, block === second ? lagMs : 0, sender);
  }
}

/** As the sender: a new block for replicas that may be locked, with a justification that is not its own. */
export function justifyFalsely(adversary: Adversary, instance: Instance): void {
  const { random, archive, liars } = adversary;
  const sender = adversary.lyingSenderOf(instance);
  const block = forgeBlock(adversary, instance.height);
  if (sender === undefined || block === undefined) return;
  const before = { ...instance, view: instance.view - 1 };
  const signatures = liars.map((liar) => archive.signAs(liar, 'DECIDE', before, block.hash));
  const tooFew: Certificate = { statement: { kind: 'DECIDE', instance: before, hash: block.hash }, signatures };
  const genuine = archive
    .at(instance.height)
    .decisions.findLast(({ statement }) => statement.instance.view <= before.view);
  const certified = genuine && archive.blockOf(genuine.statement);
  const choices = [[adversary.proposal(instance, block, tooFew)]];
  if (certified) {
    choices.push([adversary.proposal(instance, block, genuine)]);
    choices.push([adversary.proposal(instance, block), adversary.proposal(instance, certified, genuine)]);
  }
  for (const message of random.pick(choices))
    for (const victim of adversary.victims) adversary.tell(victim, message, 0, sender);
}

/** Signs for every block of the height, but only to some. */
const vote: Move = (adversary, instance) => {
  const { random, archive, liars } = adversary;
  const victims = adversary.someVictims();
  for (const { hash } of [...archive.at(instance.height).blocks.values()].slice(-2)) {
    const kind = random.pick(['DECIDE', 'COMMIT'] as const);
    for (const liar of liars) {
      const signature = archive.signAs(liar, kind, instance, hash);
      const message: PeerMessage = { type: 'vote', statement: { kind, instance, hash }, signature };
      for (const victim of victims) adversary.tell(victim, message, 0, liar);
    }
  }
};

/** Shows a decision certificate, of this view or an old one, that no honest replica need have seen. */
const revealDecision: Move = (adversary, { height }) => {
  const { decisions } = adversary.archive.at(height);
  if (decisions.length === 0) return;
  const certificate = adversary.random.pick(decisions);
  const message: PeerMessage = adversary.random.chance(0.7)
    ? adversary.lock(certificate)
    : { type: 'decided', ...certificate };
  for (const victim of adversary.someVictims()) adversary.tell(victim, message);
};

const revealCommit: Move = (adversary, { height }) => {
  const { commits } = adversary.archive.at(Math.max(1, height - adversary.random.pick([0, 0, 0, 1])));
  const commit = commits.length > 0 && adversary.archive.commitOf(adversary.random.pick(commits));
  if (commit) for (const victim of adversary.someVictims()) adversary.tell(victim, { type: 'commit', ...commit });
};

const complainFalsely: Move = (adversary, instance) => {
  const { epoch, view } = instance;
  const certificate = adversary.archive.viewCertificate(instance);
  const signatures = adversary.liars.map((liar) => adversary.archive.complaintOf(liar, instance));
  const message: PeerMessage = certificate
    ? { type: 'viewChange', ...certificate }
    : { type: 'complaint', epoch, view, signatures };
  for (const victim of adversary.someVictims()) adversary.tell(victim, message);
};

/** Whoever the sender is, and to some replicas only. */
const resign: Move = (adversary, { epoch, view }) => {
  for (const victim of adversary.someVictims()) adversary.tell(victim, { type: 'resignation', epoch, view });
};

const hangUp: Move = (adversary) =>
  adversary.hangUp(adversary.random.pick(adversary.victims), adversary.random.pick(adversary.liars));

const replay: Move = (adversary) => {
  const { random, observed, requests } = adversary;
  const victim = random.pick(adversary.victims);
  if (observed.length > 0) adversary.tell(victim, random.pick(observed));
  if (requests.length > 0) adversary.tell(victim, { type: 'handover', requests: [random.pick(requests)] });
};

/** Certificates that fall short: the liars alone, each counted several times. */
const padCertificate: Move = (adversary, instance) => {
  const { random, archive, liars } = adversary;
  const block = forgeBlock(adversary, instance.height);
  if (block === undefined) return;
  const kind = random.pick(['ENDORSE', 'DECIDE', 'COMMIT'] as const);
  const signers = random.chance(0.5) ? liars : adversary.world.cluster.members.flatMap(() => liars);
  const signatures = signers.map((liar) => archive.signAs(liar, kind, instance, block.hash));
  const certificate = { statement: { kind, instance, hash: block.hash }, signatures };
  const commit: PeerMessage = { type: 'commit', certificate, header: block.encoded.header };
  adversary.tell(random.pick(adversary.victims), kind === 'COMMIT' ? commit : adversary.lock(certificate));
};

/** A request in the mempool counts as checked when it comes again in a block, so this is a second way in. */
function handOverForgery(adversary: Adversary): void {
  if (adversary.requests.length === 0) return;
  const requests = [adversary.random.pick([forgeRequest, requestOfAnotherCluster])(adversary)];
  for (const victim of adversary.victims) adversary.tell(victim, { type: 'handover', requests });
}

function inEveryName({ world }: Adversary, instance: Instance, { value }: Signature): Signature[] {
  return clusterIn(world, instance).members.map((_, signer) => ({ signer, value }));
}

/** A block for one replica alone, with a commit certificate in which a liar has signed for every member. */
function forgeCommit(adversary: Adversary, instance: Instance): void {
  const { random, archive, liars } = adversary;
  const block = forgeBlock(adversary, instance.height);
  if (block === undefined) return;
  const signatures = inEveryName(
    adversary,
    instance,
    archive.signAs(random.pick(liars), 'COMMIT', instance, block.hash),
  );
  const certificate = { statement: { kind: 'COMMIT', instance, hash: block.hash }, signatures } as const;
  const victim = random.pick(adversary.victims);
  adversary.tell(victim, { type: 'commit', certificate, header: block.encoded.header });
  adversary.tell(victim, adversary.proposal(instance, block));
}

function forgeComplaints(adversary: Adversary, instance: Instance): void {
  const { random, archive, liars } = adversary;
  const signatures = inEveryName(adversary, instance, archive.complaintOf(random.pick(liars), instance));
  adversary.tell(random.pick(adversary.victims), {
    type: 'complaint',
    epoch: instance.epoch,
    view: instance.view,
    signatures,
  });
}

export const MOVES: Record<MoveName, Move> = {
  vote,
  revealDecision,
  revealCommit,
  complainFalsely,
  resign,
  hangUp,
  replay,
  padCertificate,
  forgeCommit,
  forgeComplaints,
  handOverForgery,
};

/** Adds the liars' endorsements to an honest relay, and sends it to some replicas only. */
export function endorse(adversary: Adversary, relay: Relay): void {
  const { instance, hash } = relay;
  const signed = new Set([...relay.endorsements, ...relay.countersignatures].map(({ signer }) => signer));
  const added = adversary.liars.map((liar) => adversary.archive.signAs(liar, 'ENDORSE', instance, hash));
  const endorsements = [...relay.endorsements, ...added.filter(({ signer }) => !signed.has(signer))];
  for (const victim of adversary.someVictims()) {
    adversary.tell(victim, { ...relay, type: 'relay', endorsements }, adversary.delayNearDeadlineMs());
  }
}

/** Endorses an honest sender's blocks before anyone else can, so that it names a liar, and is silent in its group. */
export function joinGroupToStall(adversary: Adversary, sender: SimulatedMachine, proposal: Proposal): void {
  const { archive, world } = adversary;
  const { instance } = proposal;
  const hash = headerHash(proposal.block.header);
  const own = liarsIn(world, instance).map((liar) => archive.signAs(liar, 'ENDORSE', instance, hash));
  const group = archive.activeGroupFor({ kind: 'ENDORSE', instance, hash });
  if (own.some(({ signer }) => group?.includes(signer))) return;
  const first = { signer: senderOf(clusterIn(world, instance), instance.view), value: proposal.signature };
  adversary.tell(sender, { type: 'relay', instance, hash, endorsements: [first, ...own], countersignatures: [] });
}

/** Tells a replica that the liars vote as it does, whatever they tell the others. */
export function flatter(adversary: Adversary, voter: SimulatedMachine, statement: Statement): void {
  for (const liar of adversary.liars) {
    const signature = adversary.archive.signAs(liar, statement.kind, statement.instance, statement.hash);
    adversary.tell(voter, { type: 'vote', statement, signature }, 0, liar);
  }
}

/** The attack that t+1 phases exist for: a second hash, shown to one replica at the last moment that it counts. */
export function revealChainLate(adversary: Adversary, instance: Instance, justStarted: SimulatedMachine): void {
  const { random, liars } = adversary;
  const block = adversary.lyingSenderOf(instance) === undefined ? undefined : forgeBlock(adversary, instance.height);
  if (block === undefined) return;
  const signers = random.between(1, liars.length);
  const phases = random.pick([signers - 1, signers - 1, adversary.world.cluster.faults]);
  adversary.tell(
    justStarted,
    adversary.chain(instance, block.hash, signers),
    2 * phases * DELTA_MS + random.pick([0, 0, 1]),
  );
}

/** The attack that locks and the quiet time exist for: one replica alone learns of a decision as the view ends. */
export function ambush(adversary: Adversary, decision: Certificate): void {
  const { random, archive, victims } = adversary;
  const { instance } = decision.statement;
  const [loner, ...others] = random.shuffled(victims);
  const sender = adversary.lyingSenderOf(instance);
  if (loner === undefined) return;
  if (sender !== undefined) adversary.hangUp(random.pick(victims), sender);
  adversary.world.timeline.after(0, () => {
    const certificate = archive.viewCertificate(instance);
    if (certificate === undefined) return;
    const lockDelayMs = random.pick([0, 0, DELTA_MS, DELTA_MS, 2 * DELTA_MS, 2 * DELTA_MS, 2 * DELTA_MS + 1]);
    for (const victim of lockDelayMs > DELTA_MS ? victims : others)
      adversary.tell(victim, { type: 'viewChange', ...certificate });
    adversary.tell(loner, adversary.lock(decision), lockDelayMs);
  });
}

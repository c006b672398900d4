// Signatures that the liars do not have: a client's on a request, and other members' on a vote or a complaint.
import { type Instance, openRequest, Request, type Signature, type SignedRequest, signRequest } from '@strongkv/wire';
import { put } from '../../commands.js';
import { CLIENT, clusterIn } from '../world.js';
import type { Adversary } from './adversary.js';

/** A write that no client asked for, in the name of one that the liars have heard from. */
function unaskedWrite({ random, requests }: Adversary): Request {
  const model = openRequest(random.pick(requests.slice(-3)));
  return { ...model, session: random.bytes(16), commands: [put('k1', 'forged')] };
}

/** With the signature of another request. */
export function forgeRequest(plot: Adversary): SignedRequest {
  return { payload: Request.encode(unaskedWrite(plot)), signature: plot.random.pick(plot.requests).signature };
}

/** Truly signed, by a client that uses one key in two clusters. */
export function requestOfAnotherCluster(plot: Adversary): SignedRequest {
  return signRequest({ ...unaskedWrite(plot), clientKey: CLIENT.publicKey, clusterId: plot.random.bytes(32) }, CLIENT)
    .signed;
}

/** A request in the pool counts as checked when it comes again in a block, so this is a second way in. */
export function handOverForgery(plot: Adversary): void {
  if (plot.requests.length === 0) return;
  const requests = [plot.random.pick([forgeRequest, requestOfAnotherCluster])(plot)];
  for (const victim of plot.victims) plot.tell(victim, { type: 'handover', requests });
}

function inEveryName({ world }: Adversary, instance: Instance, { value }: Signature): Signature[] {
  return clusterIn(world, instance).members.map((_, signer) => ({ signer, value }));
}

/** A block for one replica alone, with a commit certificate in which a liar has signed for every member. */
export function forgeCommit(plot: Adversary, instance: Instance): void {
  const { random, archive, liars } = plot;
  const block = plot.forgeBlock(instance.height);
  if (block === undefined) return;
  const signatures = inEveryName(plot, instance, archive.signAs(random.pick(liars), 'COMMIT', instance, block.hash));
  const certificate = { statement: { kind: 'COMMIT', instance, hash: block.hash }, signatures } as const;
  const victim = random.pick(plot.victims);
  plot.tell(victim, { type: 'commit', certificate, header: block.encoded.header });
  plot.tell(victim, plot.proposal(instance, block));
}

export function forgeComplaints(plot: Adversary, instance: Instance): void {
  const { random, archive, liars } = plot;
  const signatures = inEveryName(plot, instance, archive.complaintOf(random.pick(liars), instance));
  plot.tell(random.pick(plot.victims), { type: 'complaint', epoch: instance.epoch, view: instance.view, signatures });
}

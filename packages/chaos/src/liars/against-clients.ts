// A liar that takes part in agreement, and tells clients something else. Several of them tell the same lies.

import type { ClientLink } from '@strongkv/replica';
import { type Command, type Outcome, Outcomes, openRequest, type Result, signReplies, utf8 } from '@strongkv/wire';
import { SpanForger } from './against-watchers.js';
import type { Behaviour } from './liar.js';

const forgers = new WeakMap<ClientLink, SpanForger>();

export const lieToClients: Behaviour = ({ identity: { cluster, signer } }) => ({
  // At once, so that the lie is the first answer that the client gets.
  fromClient(message, link) {
    const forger = forgers.get(link) ?? new SpanForger(cluster, link.session);
    forgers.set(link, forger);
    for (const lie of forger.liesFor(message, signer)) link.send(lie);
    if (message.type !== 'submit') return message;
    const { hash, commands } = openRequest(message.request);
    const outcomes = Outcomes.encode({ outcomes: commands.map(invented) });
    const answer = { requestHash: hash, ordered: message.ordered, epoch: cluster.epoch, height: 1, outcomes };
    for (const reply of signReplies(cluster.id, [answer], signer)) link.send({ type: 'reply', ...reply });
    return message;
  },
  // And again, with the right height and revision. A watch gets nothing true at all.
  toClient(message) {
    if (message.type === 'span') return undefined;
    if (message.type !== 'reply') return message;
    const outcomes = Outcomes.decode(message.outcomes).outcomes.map(({ revision, result }) => {
      return { revision, result: distorted(result) };
    });
    const [reply] = signReplies(cluster.id, [{ ...message, outcomes: Outcomes.encode({ outcomes }) }], signer);
    return reply && { ...reply, type: 'reply' };
  },
});

const FORGED_ENTRY = {
  key: utf8('k0'),
  value: utf8('forged'),
  createRevision: 2,
  modRevision: 2,
  version: 1,
  lease: 0n,
};
const FORGED_RANGE: Result = { type: 'range', entries: [FORGED_ENTRY], count: 1, more: false };

const invented = ({ type }: Command): Outcome => ({ revision: 2, result: type === 'put' ? { type } : FORGED_RANGE });

function distorted(result: Result): Result {
  switch (result.type) {
    case 'put':
      return { ...result, previous: FORGED_ENTRY };
    case 'delete':
      return { ...result, deleted: result.deleted + 1 };
    case 'txn':
      return { ...result, succeeded: !result.succeeded };
    case 'range':
      return FORGED_RANGE;
    default:
      return { type: 'failure', code: 'LEASE_NOT_FOUND', reason: 'lease-not-found', message: 'the lease is gone' };
  }
}

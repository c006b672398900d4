// What a liar can make with its own key.
import type { Identity } from '@strongkv/replica';
import {
  type Block,
  Body,
  type EncodedBlock,
  makeBlock,
  openBlock,
  type PeerMessage,
  type Proposal,
  type SignedRequest,
  type Statement,
  statementBytes,
} from '@strongkv/wire';

export type ProposalMessage = Extract<PeerMessage, { type: 'proposal' }>;

export function signedVote({ cluster, self, signer }: Identity, statement: Statement): PeerMessage {
  const signature = { signer: self, value: signer.sign(statementBytes(cluster.id, statement)) };
  return { type: 'vote', statement, signature };
}

export const requestsIn = ({ body }: EncodedBlock): readonly SignedRequest[] => Body.decode(body).requests;

/** A valid block for the same place in the log. Its time differs, so its hash does even with the same requests. */
export function rivalOf(block: EncodedBlock, requests: readonly SignedRequest[]): Block {
  const { header } = openBlock(block);
  return makeBlock({ ...header, timeMs: header.timeMs + 1 }, requests);
}

export function proposalOf({ cluster, signer }: Identity, { instance }: Proposal, block: Block): ProposalMessage {
  const signature = signer.sign(statementBytes(cluster.id, { kind: 'ENDORSE', instance, hash: block.hash }));
  return { type: 'proposal', instance, block: block.encoded, signature };
}

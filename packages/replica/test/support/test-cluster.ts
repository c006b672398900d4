// A cluster whose every key is in the test's hands.
import { STATE_LIMITS } from '@strongkv/state';
import {
  clusterOf,
  complaintBytes,
  createSigner,
  DEFAULT_SETTINGS,
  genesisStartOf,
  makeBlock,
  packGenesis,
  signRequest,
  statementBytes,
  toHex,
  utf8,
} from '@strongkv/wire';

export const DELTA = DEFAULT_SETTINGS.deltaMs;
export const WALL = Date.UTC(2030, 0, 1);
const DIGEST = new Uint8Array(32).fill(7);

export const signerOf = (seed) => createSigner(new Uint8Array(32).fill(seed));

export class TestCluster {
  client = signerOf(200);
  names = new Map();
  sequence = 0;

  constructor(n, settings = {}) {
    this.signers = Array.from({ length: n }, (_, index) => signerOf(index + 1));
    const members = this.signers.map(({ publicKey }, index) => ({
      id: `r${index}`,
      publicKey,
      address: `h:${index + 1}`,
    }));
    const genesis = {
      nonce: new Uint8Array(16),
      admins: [this.client.publicKey],
      settings: { ...DEFAULT_SETTINGS, members, faults: Math.floor((n - 1) / 2), ...settings },
    };
    this.cluster = clusterOf(packGenesis(genesis, WALL));
    const { timeMs } = genesisStartOf(this.cluster.genesis);
    this.genesis = { height: 0, blockHash: this.cluster.id, digest: DIGEST, timeMs, clockOffsetMs: 0 };
  }

  request({ value = utf8('v'), signer = this.client, ...fields } = {}) {
    const sequence = ++this.sequence;
    const commands = [{ type: 'put', key: utf8(`k${sequence}`), value, lease: 0n }];
    const session = new Uint8Array(16);
    const request = { clusterId: this.cluster.id, clientKey: signer.publicKey, session, sequence, commands };
    return signRequest({ ...request, releaseBelow: 0, expiresAtMs: WALL + 60_000, ...fields }, signer);
  }

  /** A valid child of `parent`, which transcripts call by its name. */
  block(name, { parent = this.genesis, requests = [this.request().signed], ...fields } = {}) {
    const ancestry = { height: parent.height + 1, parentHash: parent.blockHash, parentDigest: parent.digest };
    const header = { clusterId: this.cluster.id, epoch: 0, ...ancestry, timeMs: WALL + 500, clockOffsetMs: 0 };
    const block = makeBlock({ ...header, ...fields }, requests);
    this.names.set(toHex(block.hash), name);
    return block;
  }

  nameOf(hash) {
    return this.names.get(toHex(hash)) ?? 'new';
  }

  statement(kind, block, view) {
    return { kind, instance: { epoch: 0, height: block.header.height, view }, hash: block.hash };
  }

  sign(signer, kind, block, view) {
    const message = statementBytes(this.cluster.id, this.statement(kind, block, view));
    return { signer, value: this.signers[signer].sign(message) };
  }

  certificate(kind, block, signers, view = 0) {
    return {
      statement: this.statement(kind, block, view),
      signatures: signers.map((s) => this.sign(s, kind, block, view)),
    };
  }

  proposal(block, view = 0, justification = undefined) {
    const { statement, signatures } = this.certificate('ENDORSE', block, [view % this.signers.length], view);
    return {
      type: 'proposal',
      instance: statement.instance,
      block: block.encoded,
      signature: signatures[0].value,
      justification,
    };
  }

  relay(block, endorsers, countersigners = [], view = 0) {
    const { statement, signatures: endorsements } = this.certificate('ENDORSE', block, endorsers, view);
    const countersignatures = this.certificate('COUNTERSIGN', block, countersigners, view).signatures;
    return { type: 'relay', instance: statement.instance, hash: block.hash, endorsements, countersignatures };
  }

  vote(kind, block, signer, view = 0) {
    return {
      type: 'vote',
      statement: this.statement(kind, block, view),
      signature: this.sign(signer, kind, block, view),
    };
  }

  lock(block, signers, view = 0) {
    return { type: 'lock', certificate: this.certificate('DECIDE', block, signers, view), block: block.encoded };
  }

  commit(block, signers, view = 0) {
    return {
      type: 'commit',
      certificate: this.certificate('COMMIT', block, signers, view),
      header: block.encoded.header,
    };
  }

  complaint(view, signers, type = 'complaint') {
    const message = complaintBytes(this.cluster.id, 0, view);
    return {
      type,
      epoch: 0,
      view,
      signatures: signers.map((signer) => ({ signer, value: this.signers[signer].sign(message) })),
    };
  }

  viewChange(view, signers) {
    return this.complaint(view, signers, 'viewChange');
  }
}

/** What execution would say of a request that took this share of a block's work. */
export const answered = (request, share = 0) => ({
  request,
  response: { type: 'answer', height: 1, outcomes: new Uint8Array(0) },
  work: share * STATE_LIMITS.blockWork,
});

export const refused = (request, reason) => ({ request, response: { type: 'refusal', reason }, work: 0 });

export const parentFrom = ({ header, hash }) => ({ ...header, blockHash: hash, digest: DIGEST });

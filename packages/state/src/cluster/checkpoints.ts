// When a checkpoint is taken, and when it is certified. A member's attestation is a request like a client's, so it
// gets into the log in the same way, and no sender can keep it out.
import { read, type Task } from '@strongkv/storage';
import {
  Attestations,
  type Block,
  type Checkpoint,
  type Cluster,
  copyBytes,
  equalBytes,
  memberIndexOf,
  type OpenedRequest,
  type Result,
  requestsOf,
  type Settings,
  type Signer,
  signRequest,
} from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { type Response, refusal } from '../execution/response.js';
import { STATE_LIMITS } from '../limits.js';
import type { Head } from '../rows/head.js';
import { SECTIONS } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';

/** About what a header and a commit certificate add to a block's body, and the latter for each member. */
const LOG_OVERHEAD = { block: 512, member: 72 } as const;
/** A small state still has this many chunks, unless they would be below `checkpointBytes`. */
const FEWEST_CHUNKS = 16;
/** An attestation has no answer: this only says that it need not run again. */
const SETTLED = refusal('RELEASED');

const stateBytes = (head: Head): number => head.usedBytes + head.rememberedBytes + head.grantBytes;
const isPending = ({ checkpointHeight, certified }: Head): boolean => checkpointHeight > (certified?.height ?? 0);

export function chunkBytesOf({ checkpointBytes }: Settings, head: Head): number {
  return Math.min(STATE_LIMITS.chunkBytes, Math.max(checkpointBytes, Math.ceil(stateBytes(head) / FEWEST_CHUNKS)));
}

/** A member's word that it holds a checkpoint's snapshot, or that it has lost it. */
export interface Word extends Checkpoint {
  readonly type: 'attest' | 'lost';
}

/** The same request whenever it is made. It never expires: the end of its checkpoint settles it. */
export function signAttestation(
  cluster: Cluster,
  signer: Signer,
  { height, hash }: Checkpoint,
  type: Word['type'] = 'attest',
): OpenedRequest {
  const sender = { clusterId: cluster.id, clientKey: signer.publicKey, session: new Uint8Array(16) };
  const terms = { sequence: height, releaseBelow: 0, expiresAtMs: Number.MAX_SAFE_INTEGER };
  return signRequest({ ...sender, ...terms, commands: [{ type, height, hash }] }, signer);
}

export function attestedBy({ commands }: OpenedRequest): Word | undefined {
  const [command] = commands;
  return commands.length === 1 && (command?.type === 'attest' || command?.type === 'lost') ? command : undefined;
}

/** The last checkpoint is attested until it is certified, and can be lost only from then on. */
function isTimely(head: Head, { type, height }: Word): boolean {
  return height === head.checkpointHeight && (type === 'attest' ? isPending(head) : height === head.certified?.height);
}

/** Undefined if the word may still count. Its checkpoint may be one that we have not reached. */
export function* recallAttestation(
  cluster: Cluster,
  head: Head,
  signer: Uint8Array,
  word: Word,
): Task<Response | undefined> {
  if (memberIndexOf(cluster, signer) === undefined) return SETTLED;
  if (word.height > head.height) return undefined;
  if (!isTimely(head, word)) return SETTLED;
  const earlier = decodeAttestations(yield* read(SECTIONS.attestations));
  return earlier.some((each) => equalBytes(each.signer, signer)) ? SETTLED : undefined;
}

/**
 * Q attestations certify, though t+1 would hold an honest one: a replica that is damaged and does not know it attests
 * too. t+1 losses bring on a new checkpoint, which liars alone therefore cannot.
 */
export function* attest(cluster: Cluster, state: PendingState, signer: Uint8Array, word: Word): Task<Response> {
  const { head } = state;
  const isMember = (key: Uint8Array): boolean => memberIndexOf(cluster, key) !== undefined;
  if (!isTimely(head, word) || !isMember(signer)) return SETTLED;
  const earlier = decodeAttestations(yield* state.get(SECTIONS.attestations)).filter((each) => isMember(each.signer));
  if (earlier.some((each) => equalBytes(each.signer, signer))) return SETTLED;

  const attestations = [...earlier, { signer, hash: word.hash }];
  const alike = attestations.filter(({ hash }) => equalBytes(hash, word.hash)).length;
  const isCertified = word.type === 'attest' && alike >= cluster.quorums.full;
  state.set(SECTIONS.attestations, isCertified ? undefined : Attestations.encode({ attestations }));
  if (word.type === 'lost' && alike > cluster.faults) head.isCheckpointWanted = true;
  if (isCertified) {
    head.certified = { height: word.height, hash: copyBytes(word.hash) };
    state.markChanged();
  }
  return SETTLED;
}

function decodeAttestations(row: Uint8Array | undefined): Attestations['attestations'] {
  return row ? Attestations.decode(row).attestations : [];
}

export function requestCheckpoint(context: CommandContext): Result {
  context.caller.requireFullAdmin();
  context.state.head.isCheckpointWanted = true;
  return inspectCheckpoints(context);
}

export function inspectCheckpoints({ caller, state: { head } }: CommandContext): Result {
  caller.requireFullAdmin();
  const begunHeight = head.isCheckpointWanted ? head.height : head.checkpointHeight;
  return { type: 'checkpoints', begunHeight, certified: head.certified };
}

/** Counts the block into the log, and makes the state after it a checkpoint if it is time for one. */
export function weighBlock(cluster: Cluster, state: PendingState, block: Block): void {
  const { head } = state;
  head.logBytes += block.encoded.body.length + LOG_OVERHEAD.block + cluster.members.length * LOG_OVERHEAD.member;
  if (!head.isCheckpointWanted && head.logBytes - head.checkpointLogBytes < intervalBytes(cluster, head, block)) return;
  head.isCheckpointWanted = false;
  head.checkpointHeight = head.height;
  head.checkpointLogBytes = head.logBytes;
  state.set(SECTIONS.attestations, undefined);
  state.markChanged();
}

/** A snapshot costs about what the log since the last one did, so writing stays in proportion to the load. */
function intervalBytes({ checkpointBytes }: Settings, head: Head, block: Block): number {
  const bytes = Math.max(checkpointBytes, stateBytes(head)) * (isPending(head) ? STATE_LIMITS.pendingIntervals : 1);
  // Or the blocks that certify one checkpoint could bring on the next, for ever.
  const isUpkeep = requestsOf(block).every((request) => attestedBy(request));
  return isUpkeep ? Math.max(bytes, STATE_LIMITS.upkeepLogBytes) : bytes;
}

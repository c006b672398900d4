// What schemers do about checkpoints. They hold no snapshots, but can read those of their victims.
import { signAttestation } from '@strongkv/state';
import type { FetchRequest, FetchResponse, Signer } from '@strongkv/wire';
import { withLastByteAltered } from '../../liars/against-recovery.js';
import type { SimulatedMachine } from '../environment/machine.js';
import type { Adversary } from './adversary.js';

/** Attests a hash that they do not hold, be it the right one or not, or a checkpoint that does not exist. */
export function attestFalsely(adversary: Adversary, near: SimulatedMachine): void {
  const { random, world } = adversary;
  const pending = near.process?.node.head.checkpointHeight ?? 0;
  const height = random.chance(0.9) ? pending : pending + random.between(-2, 5);
  const hash =
    (random.chance(0.7) ? near.disk.snapshotStore.snapshots.get(height)?.hash : undefined) ?? random.bytes(32);
  const checkpoint = { height: Math.max(0, height), hash };
  const requests = adversary.liars.map(
    (liar) => signAttestation(world.cluster, world.signers[liar] as Signer, checkpoint).signed,
  );
  for (const victim of adversary.someVictims()) adversary.tell(victim, { type: 'handover', requests });
}

/** The part as some victim has it, or altered, or not at all. */
export function forgePart({ random, victims }: Adversary, { height, part = 0 }: FetchRequest): FetchResponse {
  const snapshotStore = victims.map(({ disk }) => disk.snapshotStore).find(({ snapshots }) => snapshots.has(height));
  const chunks = snapshotStore?.chunksAt(height) ?? [];
  const data = part === 0 ? snapshotStore?.snapshots.get(height)?.encodedManifest : chunks[part - 1];
  // An altered last chunk still parses, and so is the lie that only a checksum shows.
  const isAltered =
    data !== undefined && (part === 0 || part === chunks.length) && random.chance(part === 0 ? 0.3 : 0.8);
  return { commits: [], blocks: [], part: isAltered ? withLastByteAltered(data) : data };
}

import { type Cluster, clusterOf, createSigner, DEFAULT_SETTINGS, type Genesis, type Signer } from '@strongkv/wire';

export const filled = (length: number, byte: number): Uint8Array => new Uint8Array(length).fill(byte);

/** Member `index` of every cluster here. */
export const signerOf = (index: number): Signer => createSigner(filled(32, index + 1));

export const CLIENT = signerOf(100);

export function genesisOf(n: number, faults: number, earlyStop = true): Genesis {
  const members = Array.from({ length: n }, (_, index) => ({
    id: `replica-${index}`,
    publicKey: signerOf(index).publicKey,
    address: `127.0.0.1:${7000 + index}`,
  }));
  const settings = { ...DEFAULT_SETTINGS, featureVersion: 1, earlyStop, faults, members };
  return { nonce: filled(16, 9), settings, admins: [CLIENT.publicKey] };
}

export const CLUSTER: Cluster = clusterOf(genesisOf(4, 1));
export const OTHER_CLUSTER: Cluster = clusterOf({ ...CLUSTER.genesis, nonce: filled(16, 10) });

export function flipped(bytes: Uint8Array, offset: number): Uint8Array {
  return Uint8Array.from(bytes, (byte, index) => (index === offset ? byte ^ 1 : byte));
}

/** What `action` throws, if anything. */
export function thrownBy(action: () => unknown): unknown {
  try {
    action();
    return undefined;
  } catch (error) {
    return error;
  }
}

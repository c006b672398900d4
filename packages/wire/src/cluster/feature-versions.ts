// Feature versions: which rules of execution and of validity a cluster follows. docs/compatibility.md lists them.
import { concatBytes, equalBytes, uint64Bytes, utf8 } from '../encoding/bytes.js';
import type { Genesis, Settings } from '../generated/messages.js';

/** The highest feature version that this release can execute. New clusters start at it. */
export const FEATURE_VERSION = 2;

/**
 * The first release's SDK refuses a cluster file with a new field, or a version above 1, though clients execute
 * nothing. So a genesis states 1, and the rest goes into its nonce, which that SDK only hashes: this tag, one byte for
 * the version, five for the first block time in seconds, and five that stay random.
 */
const NONCE_TAG = utf8('skv:1');
const TIME_BYTES = 5;

/** Rewrites a genesis into a form that every release's SDK can read. Block time will start near `nowMs`. */
export function packGenesis(genesis: Genesis, nowMs: number): Genesis {
  const { nonce, settings } = genesis;
  if (settings.featureVersion === 1) return genesis;
  const seconds = uint64Bytes(Math.max(0, Math.floor(nowMs / 1000))).subarray(-TIME_BYTES);
  const prefix = concatBytes(NONCE_TAG, Uint8Array.of(settings.featureVersion), seconds);
  return {
    ...genesis,
    nonce: concatBytes(prefix, nonce.subarray(prefix.length)),
    settings: { ...settings, featureVersion: 1 },
  };
}

/** The feature version and the block time that a cluster starts at, read back from the nonce. */
export function genesisStartOf({ nonce }: Genesis): { readonly featureVersion: number; readonly timeMs: number } {
  if (!equalBytes(nonce.subarray(0, NONCE_TAG.length), NONCE_TAG)) return { featureVersion: 1, timeMs: 0 };
  const [featureVersion = 1, ...rest] = nonce.subarray(NONCE_TAG.length);
  return { featureVersion, timeMs: 1000 * rest.slice(0, TIME_BYTES).reduce((sum, byte) => 256 * sum + byte, 0) };
}

/** The version in force. Settings alone can understate it: the first SDK proposes the 1 that it read in the file. */
export function featureVersionOf(settings: Settings, genesis: Genesis): number {
  return Math.max(settings.featureVersion, genesisStartOf(genesis).featureVersion);
}
